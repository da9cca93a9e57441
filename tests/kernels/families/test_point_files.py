"""Reading points: TOPCOM's lists and plain tables, as people save them."""

import pytest

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.triangulations.reader import read_points

CLEAN = "[[0,0,2],[1,0,2],[0,-3,2]]\n"


@pytest.fixture
def read(tmp_path):
    def reading(content):
        path = tmp_path / "points.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(path)

    return reading


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-16"),
        "\ufeff# title\r\n[\r\n[0, 0, 2]\r\n[1,0,2], # stray\r\n[0,\t\N{MINUS SIGN}3,2],\r\n],\r\n",
        "A thin triangle\n" + CLEAN + "[]\n{{0,1,2}}\n",
        "[[0,0,1],[1/2,0,1],[0,-1.5,1]]",
        "0 0\n\n.5\t0\n0 -15E-1 # the last\n",
        "Points of a triangle\nx,y\n0,0\n1/2, 0\n,\n0,-3/2,\n",
        '"x";"y"\n"0";"0"\n0.5;0\n0;-1.5\n',
        ",x,y\n0,0,0\n1,0.5,0\n2,0,-1.5\n",
        "name\tx\ty\nA\t0\t0\nB\t0.5\t0\nC\t0\t-1.5\n",
        "Point ID,x,y\n1,0,0\n2,0.5,0\n3,0,-1.5\n",
        "(0, 0)\n(0.5, 0)\n(0, -1.5)\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, saved):
    assert read(saved) == read(CLEAN)


def test_a_lone_column_is_no_column_of_labels(read):
    assert read("point\n0\n3\n").points == ((0, 1), (3, 1))


def test_numbers_of_any_size_are_read_exactly(read):
    assert read(f"[[1{'0' * 5000}1, 0.1]]").points == ((10**5002 + 10, 1),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no points"),
        ("[]", "no points"),
        ("[[0,1],\n[1]]", "line 2: this point has not as many"),
        ("[[0,1],\n[1,x]]", "line 2: `x` is not a number"),
        ("[[1/0,1]]", "not a number"),
        ("[[0,1],[1,1]", "never closed"),
        ("[0,1]\n[1,1]", "expected `\\[`"),
        ("[" * 10_000, "expected a number"),
        ("[[0,1],[1,1]]\n[[0,0]]", "line 2: a symmetry must have each of 0 to 1 once"),
        ("[[0,1],[1,1]] [] [[0,1]]", "follows the end"),
        ("0;0\n1,5;2\n", "line 2: `1,5` is not a number; use one separator"),
        ("0,5\t1,5\n1,5\t2,5\n", "line 1: `0,5` is not a number"),
        ("0 0\n1 l\n", "line 2: `l` is not"),
        ("0,0\n#DIV/0!,1\n", "line 2: `#DIV/0!` is not"),
        ("O 0\n1 1\n", "line 1: `o` is not"),
        ("1 2\n" * 61, "line 61: the points are past the limit of 60"),
        ("id,x,y\n1,0,0\n2,5,\n3,0,1\n", "line 3: this point has not as many"),
        ("\tx\ty\n0\t0\t0\n1\t5\t0\n2\t0\t5\n", "line 2: the first column has no heading"),
        ('"x" "y"\n"1" 0 0\n"2" 5 0\n', "line 2: the first column has no heading"),
        ("points [[0,1],[1,1]]\n[[1,0]]\n", "line 1: nothing may come before"),
        ("1e99999 1e-99999\n" * 60, "line 10: the numbers are past the limit"),
        ("1 2\n" * 59 + "1e-99999 1", "line 60: over a common denominator"),
        ("[[1]]\n[[" + "0," * 61 + "]]", "line 2: this is past 60 numbers"),
        ("1e999999999999 2\n", "past the limit"),
    ],
    ids=lambda text: text[-20:],
)
def test_bad_files_are_refused_by_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
