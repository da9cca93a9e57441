"""Reading points, as people and programs save them."""

import itertools
import logging
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import treeswarm
from tests.kernels.formats.saved_points import ARRAY, LISTS, POINTS, WAYS, table
from tests.kernels.harness import posed, solve
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.triangulations.family import Triangulations
from treeswarm.kernels.formats.points.reader import read_points
from treeswarm.kernels.formats.points.rows import Choices, Limits
from treeswarm.node.jobs.spec import spec_of

LIMITS = Limits(points=60, coordinates=1000, generators=100)
HOMOGENEOUS = tuple((*point, 1) for point in POINTS)
CDD = "V-representation\nbegin\n3 3 integer\n1 0 0\n1 4 0\n1 0 4\nend\n"
CLEAN = "[[0,0,2],[1,0,2],[0,-3,2]]\n"


@pytest.fixture
def saved_as(tmp_path):
    def save(content):
        path = tmp_path / "points.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(saved_as, caplog):
    caplog.set_level(logging.INFO, "treeswarm")
    return lambda content, **choices: read_points(saved_as(content), LIMITS, Choices(**choices))


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_save_a_table_gives_its_points(read, way):
    assert read(WAYS[way]).points == HOMOGENEOUS


@pytest.mark.parametrize(
    "slip", ["n/a", *(pytest.param(each, marks=pytest.mark.slow) for each in ("O", ""))]
)
def test_a_slip_in_the_first_or_last_point_never_drops_it_in_silence(read, caplog, slip):
    """Those two could pass for a title or a footer."""
    for way, text in WAYS.items():
        digits = list(re.finditer(r"(?<![\w.#])\d(?![\w.])", text)) if isinstance(text, str) else []
        for digit in digits[:2] + digits[-2:]:
            try:
                points = read(text[: digit.start()] + slip + text[digit.end() :]).points
            except InputError:
                continue
            assert points == HOMOGENEOUS or caplog.records[-1].levelname == "WARNING", (way, digit)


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
        ("[1, -1, -1, 1]", "line 1: expected a list of points"),
        ("[[0,1],\n[1]]", "line 2: this point has not as many"),
        ("[[0,1],\n[1,x]]", "line 2: `x` is not a number"),
        ("[[1/0,1]]", "not a number"),
        ("[[0,1],[1,1]", "never closed"),
        ("[" * 10_000, "expected a number"),
        ("[[0,1],[1,1]]\n[[0,0]]", "line 2: a symmetry must have each of 0 to 1 once"),
        ("[[0,1],[1,1]] [] [[0,1]]", "follows the end"),
        ("0.5;0\n1,5;2\n", "line 2: `1,5` has a comma, and other numbers a point"),
        ("0\t1,500\n2,000\t0\n", "line 1: the comma in `1,500` may mark decimals or thousands"),
        ("0,5;1\n1,5;\n2;3\n", "line 2: .* missing"),
        ("0,5 1,5\n1,5 2,5\n", "line 1: `5 1` is not a number; use one separator"),
        ("0 0\n1 l\n", "line 2: `l` is not"),
        ("0,0\n#DIV/0!,1\n", "line 2: `#DIV/0!` is not"),
        ("O 0\n1 1\n", "line 1: `O` is not"),
        ("1 2\n" * 61, "line 61: the points are past the limit of 60"),
        ("id,x,y\n1,0,0\n2,5,\n3,0,1\n", "line 3: a coordinate is empty or missing, in column 3"),
        ("My points\n0 0 0\n1 5 0\n2 0 5\n", "line 2: .*`--columns 2,3`.*`--columns 1,2,3`"),
        ("name,x,y\ngate,,0\nwell,4,0\nbarn,5,3\n", "line 2: a coordinate is empty"),
        ("name,x,y\ngate,,\nwell,4,0\nbarn,5,3\n", "line 2: a coordinate is empty"),
        ("name,x,y\nwell,4,0\nbarn,5,3\ngate,,\n", "line 4: a coordinate is empty"),
        ("gate,n/a,n/a\nwell,4,0\nbarn,5,3\n", "line 1: `n/a` is not"),
        ("4,,checked it twice\n0,0,\n5,3,\n", "line 1: a coordinate is empty"),
        ("4 NA checked it twice\n0 0\n5 3\n", "line 1: `NA` is not"),
        ("gate,O,0,new\nwell,4,0\nbarn,5,3\n", "line 1: `O` is not"),
        ("x,y,z\n0,0,\n4,0,\n", "line 2: a coordinate is empty"),
        ("0 0 nan\n4 0 nan\n", "line 1: `nan` is not"),
        ("0,0,1 m\n4,0,2 m\n", "line 1: `1 m` is not a number.*--columns"),
        ("0 0 sqrt(2)\n4 0 sqrt(3)\n", r"line 1: `sqrt\(2\)` is not"),
        ("x,y\n0,0\nx,y\n4,0\n", "line 3: `x` is not"),
        ('name,x,y\n"a\nb",0,0\nc,4,\n', "line 4: a coordinate is empty"),
        (CDD.replace("3 3", "3"), "need `begin`, and then a size"),
        ("7\n0 0\n4 0\n", "line 1: .* it says 7, but the file has 2 points"),
        ("2\n7\n0 0\n4 0\n", "line 2: .* it says 7, but the file has 2 points"),
        (str(np.zeros((1001, 2))), "line 4: `...` shows that the points were cut short"),
        ("   x  y\n0  0  0\n.. .. ..\n9  4  0\n", "line 3: `..` shows"),
        ("{{0, 0}, <<4>>, {2, 2}}", "cut short"),
        ("{{0, 0}, {Sqrt[2], 1}}", r"`Sqrt\[` is not a number"),
        ("array([[0, 4, 5], [0, 0, 3]]).T", "`.T` follows the end"),
        ("[[0, 0], [1, 1)]", r"expected `\]`, and found `\)`"),
        ("[[[0, 0], [1, 1]], [[2, 0], [3, 1]]]", "expected a number"),
        ('[{"x": 0, "y": 0}, {"x": 1, "y": null}]', "point 2: a coordinate is empty"),
        ('{"x": [0, 1], "y": [0]}', "one number for each point"),
        ('{"points": [[0, 0],', "line 1: this is not JSON"),
        ('{"a":' * 5000, "nested too deeply"),
        (CDD.replace("1 4 0", "0 4 0"), "line 5: this is a ray"),
        (CDD.replace("begin", "linearity 1 2\nbegin"), "line 2: `linearity`"),
        (CDD.replace("V-", "H-"), "H-representation"),
        (CDD.replace("V-representation", ""), "H-representation"),
        (CDD.replace("3 3", "4 3"), "line 3: the size says 4, but the file has 3 rows"),
        (CDD.replace("end", ""), "no `end`"),
        ("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "an OBJ mesh"),
        ("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n", "an OFF mesh"),
        ("1 2\n" * 100_000, "line 61: the points are past the limit of 60"),
        ("[" + "[1,2]," * 100_000, "the points are past the limit of 60"),
        ("[[1]] [" + "[0]," * 101, "the generators are past the limit of 100"),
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


@pytest.mark.parametrize(
    ("text", "taken", "option", "choice", "chosen"),
    [
        (table("{x},{y}", "0,1\n"), ((0, 1, 1), *HOMOGENEOUS), "--header", {"header": True}, None),
        (table("{x} {y}", "6 2\n"), ((6, 2, 1), *HOMOGENEOUS), "--header", {"header": True}, None),
        (
            table("{x} {y}", "My field\n6 2\n"),
            ((6, 2, 1), *HOMOGENEOUS),
            "--header",
            {"header": True},
            None,
        ),
        (
            table("{x},{y}", "2023,2024\n"),
            ((2023, 2024, 1), *HOMOGENEOUS),
            "--header",
            {"header": True},
            None,
        ),
        ("0,1\n4.0,0.0\n", ((4, 0, 1),), "--no-header", {"header": False}, ((0, 1, 1), (4, 0, 1))),
        (
            table("{i} {x} {y}"),
            tuple((i, *point) for i, point in enumerate(HOMOGENEOUS)),
            "--columns 2,3",
            {"columns": "2,3"},
            None,
        ),
        (
            table("{x},{y},{x}", "x,y,weight\n"),
            tuple((x, y, x, 1) for x, y in POINTS),
            "--columns 1,2",
            {"columns": "X, y"},
            None,
        ),
        (
            str(LISTS[1:]),
            tuple(POINTS[1:]),
            "--no-homogeneous",
            {"homogeneous": False},
            HOMOGENEOUS[1:],
        ),
        (
            str(ARRAY[1:]),
            HOMOGENEOUS[1:],
            "--homogeneous",
            {"homogeneous": True},
            tuple(POINTS[1:]),
        ),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_doubt_is_a_warning_that_names_the_option_which_settles_it(
    read, caplog, text, taken, option, choice, chosen
):
    assert read(text).points == taken
    assert read(text, **choice).points == (chosen or HOMOGENEOUS)
    doubtful, settled = caplog.records
    assert option in doubtful.message
    assert (doubtful.levelname, settled.levelname) == ("WARNING", "INFO")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (table("{x},{y}", below="\n12,13"), "line 7 is the sum of those above"),
        (table("{name},{x},{y}", below="\n#elm,7,7"), "line 7 is taken to start a comment"),
        (table("{x},{y},1", "x,y\n"), "names on line 1 do not match the columns"),
        ("0 4 5 2\n0 0 3 5\n", "If each column is one, transpose them"),
        (table("{name},{x},{y}", below="\nMin,-1,0\nMax,5,5"), "`Max` on line 8 is taken for a"),
    ],
    ids=["totals", "comment", "header", "transposed", "statistics"],
)
def test_what_no_option_settles_is_pointed_out(read, caplog, text, warning):
    read(text)
    assert warning in caplog.text and caplog.records[0].levelname == "WARNING"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (table("{n}0 {x} {y}"), "2,3"),
        (table("{n}07,{x},{y}", "tree,across,along\n"), "2,3"),
        ("17 0 0\n3 4 0\n42 5 3\n8 2 5\n29 -1 3\n11 2 2\n", "2,3"),
        (table("{x},{y},{n}5"), "1,2"),
        (repr(np.c_[range(6), ARRAY]), "2,3"),
        (repr(np.c_[range(10, 70, 10), ARRAY].astype(float)), "2,3"),
        (str(np.c_[range(6), ARRAY]), "2,3"),
        (table("({n}, {x}, {y})", "[", "]", ", "), "2,3"),
        (table("{x},{y},{y}", "x_m,y_m,temp\n"), "1,2"),
        (table("{x} {y} {y}", "% x y w\n"), "1,2"),
        (table("{x} {y} {y}", "# columns: x, y, w\n# measured in May\n"), "1,2"),
        (table("{x},{y},{y}", "x,y,2024\n"), "1,2"),
        (table("{x},{y},{n},{y}", "x,y,lat,lon\n"), "1,2"),
        (table("{x},{y},{y}", "across,along,weight\n"), "1,2"),
    ],
    ids=lambda text: text[:12],
)
def test_a_column_that_may_be_no_coordinate_is_pointed_out(read, caplog, text, columns):
    read(text)
    assert f"`--columns {columns}`" in caplog.text and caplog.records[0].levelname == "WARNING"
    assert read(text, columns=columns).points == HOMOGENEOUS


@pytest.mark.parametrize(
    "text",
    [
        table("{x},{y},{y}", "X (m),Y (m),z (ft)\n"),
        table("{x} {y} {y}"),
        "[[0,0,0,1],[1,1,1,1],[2,4,8,1],[3,9,27,1]]",
        repr(np.array([*itertools.product((0, 1), repeat=3)])),
    ],
    ids=lambda text: text[:12],
)
def test_plain_coordinates_raise_no_doubt(read, caplog, text):
    read(text)
    assert caplog.records[0].levelname == "INFO"


@pytest.mark.parametrize("row", ["{x} {y} 1", "1 {x} {y}"])
@pytest.mark.parametrize("homogeneous", [None, True])
def test_a_column_of_ones_gives_one_count_on_both_readings(saved_as, caplog, row, homogeneous):
    caplog.set_level(logging.INFO, "treeswarm")
    family = posed(Triangulations, saved_as(table(row)), homogeneous=homogeneous)
    assert solve(family)["count"] == 16  # 5 without the inner point, and 11 with it
    assert ("homogeneous or ordinary; --homogeneous" in caplog.text) == (homogeneous is None)


def test_one_line_says_how_the_file_was_read(read, caplog):
    reading = read(table("{name};{x};{y}", "# new\nField\nname;x;y\n", "\nTotal;12;13\n"))
    assert caplog.messages == [
        f"Read {reading.source} as a table with semicolons: 6 points with 2 ordinary coordinates. "
        "Skipped 4 lines (comment or empty row: 1, header: 1, title: 1, totals row: 1). "
        "Column 1 (`name`) is left out."
    ]


@pytest.mark.parametrize("columns", ["x,z", "1,1", "0", "4"])
def test_columns_that_are_not_there_are_refused(read, columns):
    with pytest.raises(InputError, match="--columns must name each column once"):
        read("x,y\n0,0\n", columns=columns)


@pytest.mark.parametrize(
    ("text", "job"),
    [
        ("0 0\n4 0\n5 3\n2 5\n", "21ebd6dd9a2e07e2"),
        ("0,1\n0,0\n4,0\n", "b44251533bef6a18"),
        ("3 2\n0 0\n4 0\n0 4\n", "c88828ea0da86298"),
        ("0 0 1\n4 0 1\n0 4 1\n", "3386b4b197d17cb0"),
        ("0 0 0\n1 1 1\n2 4 8\n3 9 27\n", "55233c32f48b24f4"),
        ("A field\nid;x;y\n7;0;0\n#8;1;1\n9;1/2;0\n3;0;1.5\n", "fec6644b02218c3b"),
        ("i,j\n0,0\n1,0\n2,3\n", "e952e5f435d906d4"),
        ("[[0,0,1],[4,0,1],[0,4,1]]\n[[0,2,1]]\n", "51de80601afe4254"),
        ("[[0 0 1]\n [4 0 1]\n [0 4 1]]\n", "ba1b9b308d8a7206"),
        ("[[1,0],[0,1],[-1,-1]]\n", "1e0c0626977a787a"),
    ],
    ids=lambda text: text[:12],
)
def test_a_file_that_the_release_read_rightly_keeps_its_job_id(saved_as, text, job):
    assert spec_of(Triangulations, Triangulations.make_problem(saved_as(text))).id == job


@pytest.mark.parametrize(
    "points",
    [
        [[0, 0], [0.1, 0], [0, -3]],
        ((0, 0), (Fraction(1, 10), 0), (Decimal(0), np.int8(-3))),
        np.array([[0, 0], [0.1, 0], [0, -3]]),
        np.array([[0, 0], [0.1, 0], [0, -3]], np.float32),
        [np.zeros(2), ("1/10", 0), range(0, -4, -3)],
    ],
)
def test_points_from_python_make_the_same_job_as_their_file(saved_as, points):
    from_file = Triangulations.make_problem(saved_as("0 0\n0.1 0\n0 -3\n"))
    assert Triangulations.make_problem(points) == from_file
    assert from_file["points"] == ((0, 0, 10), (1, 0, 10), (0, -30, 10))


def test_an_array_is_run_in_place_of_a_file(tmp_path):
    assert treeswarm.run("triangulations", ARRAY, workers=1, state=tmp_path)["count"] == 16


def test_an_integer_from_python_may_be_of_any_size():
    assert read_points([[10**5000]], LIMITS, Choices()).points == ((10**5000, 1),)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.array([[0, 0], [np.nan, 1]]), "the points, row 1: `nan` is not a number"),
        ([[0, float("inf")]], "row 0: `inf` is not a number"),
        ([[0, None]], "row 0: expected a number, and found NoneType"),
        ([[0, 1j]], "expected a number, and found complex"),
        (np.ma.masked_equal(ARRAY, 4), "row 1: expected a number"),
        ([[0, 0], [1]], "row 1: this point has not as many"),
        (np.arange(3), "row 0: expected a row of coordinates"),
        (np.zeros((2, 2, 2)), "expected a number, and found ndarray"),
        (set(POINTS), "expected a file, an array or a list of rows, and found set"),
        ([], "no points"),
        (itertools.repeat((0, 0)), "past the limit of 60"),
        ([[1 << 500_000]], "past the limit of 100,000 digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_points_from_python_are_refused_by_row(points, message):
    with pytest.raises(InputError, match=message):
        read_points(points, LIMITS, Choices())
