"""Formula files as people save them, and the check of a model, against plain Python."""

import bz2
import gzip
import io
import itertools
import logging
import lzma
import random
import re
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.cnf import reader, source, words
from treeswarm.kernels.formats.cnf.formula import HARD, MAX_VARIABLES, Formula, model_of
from treeswarm.kernels.formats.cnf.reader import read_formula

CNF = "c an example\np cnf 12 3\n1 -2 0\n12 0\n-1 2 -3 0\n"
CLAUSES = [[1, -2], [12], [-1, 2, -3]]
PACKERS = [gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)]


def listed(formula):
    clauses = [
        formula.literals[a : b - 1].tolist() for a, b in itertools.pairwise(formula.starts())
    ]
    return formula.variables, clauses, formula.weights.tolist()


def warnings(caplog):
    return [each.message for each in caplog.records if each.levelno >= logging.WARNING]


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "treeswarm")

    def read(content, name="formula"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return listed(Formula.from_problem(read_formula(path).as_problem()))

    return read


def random_clauses(rng, variables):
    return [
        [rng.choice((-1, 1)) * rng.randint(1, variables) for _ in range(rng.randrange(5))]
        for _ in range(rng.randrange(1, 9))
    ]


def random_file(rng):
    """Text in a random format and layout, and what it means."""
    kind = rng.choice(["p cnf", "p wcnf", "top", "course", "2022"])
    variables = rng.choice([3, 200, MAX_VARIABLES])
    clauses = random_clauses(rng, variables)
    top = rng.choice([1 << 59, (1 << 64) - 1])
    choices = [0, 0, 1, 37, 1 << 58] + [HARD] * (kind in ("top", "2022"))
    weights = [] if kind in ("p cnf", "course") else rng.choices(choices, k=len(clauses))
    counts = f"{variables} {len(clauses)}"
    text = {"top": f"p wcnf {counts} {top}\n", "course": f"{counts}\n", "2022": "h 0\n"}.get(
        kind, f"{kind} {counts}\n"
    )
    gaps = [" ", " ", "\t", "\n", "  \r\n ", "\nc 1 % 0 h\n", "\n\nc" + "-" * 90 + " 7 0\n"]
    for clause, weight in itertools.zip_longest(clauses, weights):
        first = {None: [], HARD: [top if kind == "top" else "h"]}.get(weight, [weight])
        text += "".join(f"{word}{rng.choice(gaps)}" for word in first + clause)
        text += "0" + rng.choice([*gaps, " c 4 5 0\n"])
    text += rng.choice(["", "%\n0\n\n", "c the end"])
    if kind == "2022":
        used = max(map(abs, itertools.chain([0], *clauses)))
        return text, (used, [[], *clauses], [HARD, *weights])
    return text, (variables, clauses, weights)


@pytest.mark.parametrize("block_bytes", [1, 7, 40, words.BLOCK_BYTES])
def test_any_layout_reads_the_same_wherever_the_blocks_end(read, caplog, monkeypatch, block_bytes):
    monkeypatch.setattr(words, "BLOCK_BYTES", block_bytes)
    rng = random.Random(block_bytes)
    for _ in range(30):
        text, meaning = random_file(rng)
        assert read(text) == meaning, text
        comments = len(re.findall(r"(?m)^ *c", text))
        assert (f"Skipped {comments} line" in caplog.messages[-1]) or not comments, text


def test_a_damaged_file_is_refused_or_read_as_a_valid_formula(read):
    rng = random.Random(1)
    for _ in range(200):
        content = bytearray(random_file(rng)[0].encode())
        at = rng.randrange(len(content))
        content[at : at + rng.choice([0, 1, 999])] = rng.choices(b"0-9 \nhpc%,\xff", k=2)
        try:
            read(bytes(content))
        except InputError as error:
            assert ", line " in str(error)


@pytest.mark.parametrize(
    "content",
    [
        *(CNF.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CNF.replace("\n", end) for end in ("\r\n", "\r", " \n\n ")),
        *(CNF.replace(" ", gap) for gap in ("\t", "   ", ",", "; ")),
        *(pack(CNF.encode()) for pack in PACKERS),
        *(pack(CNF[:20].encode()) + pack(CNF[20:].encode()) + bytes(4) for pack in PACKERS),
        gzip.compress(CNF.encode("utf-16")),
        ("c café\n" + CNF).encode("cp1252"),
        CNF.upper(),
        '"p","cnf","12","3"\n"1","-2","0",""\n"12",0\n"-1","2","-3","0"\n',
        CNF.replace("-", "−"),
        CNF.replace("\n1", "\n+01"),
        CNF.replace("c an", "# an"),
        CNF.replace("12 3", "12 3 c sizes"),
        CNF.replace("p cnf ", ""),
        CNF + "%\n0\n\n",
        CNF + "\x1a",
    ],
    ids=lambda _: "",
)
def test_other_ways_to_save_a_file_change_nothing(read, caplog, content):
    assert read(content) == (12, CLAUSES, [])
    assert not warnings(caplog)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("c p cnf 3 2\np cnf 0 0\n", (0, [], [])),
        ("p cnf 2 3\n2 -2 0 -1 -1 0\n0\n", (2, [[2, -2], [-1, -1], []], [])),
        ("p wcnf 1 3 9\n4 0\n9 1 0\n10 -1 0\n", (1, [[], [1], [-1]], [4, HARD, HARD])),
        ("H -1 0\n0 0\n0 2 0\n", (2, [[-1], [], [2]], [HARD, 0, 0])),
        ("5 0\nh 1 0\n", (1, [[], [1]], [5, HARD])),
        (f"{2**63 - 2} 1 0\n1 -1 0\n", (1, [[1], [-1]], [2**63 - 2, 1])),
    ],
)
def test_odd_clauses_are_kept_as_they_are(read, caplog, text, meaning):
    assert read(text) == meaning
    assert not warnings(caplog)


@pytest.mark.parametrize(
    ("text", "meaning", "warning"),
    [
        ("p cnf 1 2\n1 0\n-1", (1, [[1], [-1]], []), "line 3: the last clause has no 0"),
        ("p cnf 1 1\n1 0\n-1 0\n", (1, [[1], [-1]], []), "line 1: the header has 1 clauses"),
        ("c\n1 5\n1 0\n", (1, [[1]], []), "line 2: the header has 5 clauses"),
        ("p cnf 1 1\n-4 0\n", (4, [[-4]], []), "the clauses use 4"),
        ("My 3-SAT\n\np cnf 1 1\n1 0\n", (1, [[1]], []), "line 1: this line above the header"),
        ("1 2 0\n", (2, [[2]], [1]), "is read as its weight"),
        ("h 1\n3 2 0\n", (3, [[1, 3, 2]], [HARD]), "line 2: the clause above has no 0"),
        ("h 1 0\nh 0 2 0\n", (1, [[1], [], []], [HARD, HARD, 2]), "line 2: a 0 in the middle"),
        ("p wcnf 3 2\n4 1 0 2 3 0\n", (3, [[1], [3]], [4, 2]), "line 2: a 0 in the middle"),
    ],
)
def test_a_doubtful_file_is_read_with_a_warning(read, caplog, text, meaning, warning):
    assert read(text) == meaning
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (f"p cnf 2 1\n1 {word} 0\n", "line 2: .* not a whole number")
            for word in ("x", "-", "1-2", "--1", "1.0", "1e3", "1,000", "c", "1\xa02", "x" * 99)
        ),
        ("", "no header and no clause"),
        ("3 0\n", "line 1: this may be a header"),
        ("1 2 0\n-1 2 0\n", "line 2: .* a CNF needs the header"),
        ("1,000 2 0\n", "line 1: .* not a whole number"),
        ('"p","cnf","2","1"\n"1,000","0"\n', "line 2: .* not a whole number"),
        ("p,cnf,2.0,1\n1,0\n", "line 1: .* neither"),
        ("c\nMy formula\nh 1 0\n", "line 2: .* start a title with `c`"),
        ("p cnf 2 1\n1 -0\n", "line 2: '-0'"),
        ("p cnf 2 3\n1 0\n2", "line 3: .* cut off"),
        ("h 1 0\n5", "line 2: a weight has no clause"),
        ("p cnf 2 1\n1 0\n0\n", "line 3: this 0 is one clause more"),
        ("p cnf 2 2\n1 0\n% a remark\n2 0\n", "line 3: `%` ends a formula"),
        ("p cnf 2 1\n1 0\np cnf 2 1\n", "line 3: .* only one header"),
        ("1 2 0\np cnf 2 1\n", "line 2: .* before the clauses"),
        ("p cnf 2 1\nh 1 0\n", "line 2: `h`"),
        ("h 1\nh 2 0\n", "line 2: `h`"),
        ("p what 2 1\n", "line 1: .* neither"),
        ("p cnf 2 1 1 0\n", "line 1: .* neither"),
        ("p cnf 2 1" + " " * 2000 + "1 0\n", "line 1: .* too long"),
        (f"p cnf {10**12} 1\n", "line 1: .* at most 16,777,216 variables"),
        (f"p cnf 1 {10**12}\n", "line 1: .* at most 67,108,864 clauses"),
        (f"p cnf 1 1\n{2**32 + 1} 0\n", "line 2: .* at most 16,777,216 variables"),
        (f"p wcnf 1 1 {2**64}\n", "line 1: .* 64 bits"),
        *((f"h 1 0\n{big} 1 0\n", "line 2: .* 64 bits") for big in (2**64, 10**20 - 1, 10**20)),
        (f"{2**62} 1 0\n{2**62} 1 0\n1 1 0\n", "line 2: .* less than 2\\^63"),
        (f"1 1 0\n{2**64 - 1} 1 0\n", "line 2: .* less than 2\\^63"),
        ("p cnf 1 1\n\x1b[2J 0\n", r"line 2: '\\x1b"),
        (CNF + "\0\0", "line 6: this is not text"),
        (CNF.encode("utf-16")[:-1], "not UTF-16"),
    ],
    ids=lambda _: "",
)
def test_anything_else_is_refused_by_line(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        *((f"p cnf 3 2\n1 0\n{xor} 0\n", "line 3: XOR") for xor in ("x1 2", "x 1 2", "X-1 3")),
        *((text, "line 1: XOR") for text in ("x 1 2\n", "p xcnf 2 1\n", "h x 1 2 0\n")),
        *((f"h 1 0\n{weight} 1 0\n", "line 2: .* decimal") for weight in ("0.5", "2.0", "1e+06")),
        ("p wcnf 2 1 4.0\n1 1 0\n", "line 1: .* decimal weights"),
        ("p cnf 2 1\ne 1 0\na 2 0\n1 2 0\n", "line 2: .*QDIMACS"),
        ("p cnf 2 1\na 2 0\n1 2 0\n", "line 2: .*QDIMACS"),
        ("p inccnf\n1 2 0\na -1 0\n", "line 1: iCNF"),
        ("p knf 3 1\nk 2 1 2 3 0\n", "line 1: .*KNF"),
        ("p cnf 3 1\nk 2 1 2 3 0\n", "line 2: .*KNF"),
        ("p cnf+ 3 1\n1 2 3 <= 1\n", "line 1: cardinality"),
        ("p cnf 3 1\n1 2 3 <= 1\n", "line 2: cardinality"),
        ("p gcnf 1 1 1\n{1} 1 0\n", "GCNF"),
        ("p dnf 1 1\n1 0\n", "DNF"),
        ("p cnf 1 1\nw 1 0.5\n1 0\n", "model counting"),
        ("p edge 2 1\ne 1 2\n", "a graph"),
        ("* #variable= 2 #constraint= 1\n+1 x1 +1 x2 >= 1 ;\n", "OPB"),
        ("* by hand\n" * 20 + "+1 x1 +1 ~x2 >= 1 ;\n", "line 21: .*OPB"),
        ("min: 2 x1 ;\n1 x1 >= 1;\n", "OPB"),
        ("; a remark\n(set-logic QF_BV)\n(check-sat)\n", "line 2: .*SMT-LIB"),
        ("aag 1 0 1 2 0\n2 3\n2\n3\n", "AIGER"),
        ("aag 3 0 1 1 1\n2 6\n6\n6 2 0\n", "AIGER"),  # Or a title, and the course format.
        (b"aig 3 2 0 1 1\n6\n\x02\x00", "AIGER"),
        (b"\x28\xb5\x2f\xfd\x04\x58", "zstd"),
        (lzma.compress(b"h 1 0\n", lzma.FORMAT_ALONE, preset=0), "lzma"),
        (gzip.compress(tarfile.TarInfo("a.cnf").tobuf()), "tar archive"),
    ],
    ids=lambda _: "",
)
def test_a_kindred_format_is_refused_by_its_name_alone(read, caplog, content, name):
    with pytest.raises(InputError, match=name):
        read(content)
    assert not caplog.records


def test_a_comment_or_a_title_may_mention_another_format(read):
    assert read("* #variable= 1\nc x1 2 0\np cnf 1 1\n1 0 c 0.5\n") == (1, [[1]], [])


@pytest.mark.parametrize(
    ("content", "summary"),
    [
        ("1 1\n1 0\n", "1 variable and 1 clause, from the course format."),
        ("p wcnf 3 2 9\n9 1 0\n2 3 0", "3 variables and 2 clauses (1 hard), from the old WCNF."),
        (
            "c\nh 1 0 c not a whole line\n# a\n",
            "1 variable and 1 clause (1 hard), from the WCNF of 2022. Skipped 2 lines of comments.",
        ),
        (
            lzma.compress(f"My formula\n{CNF}c more\n%\n0\n\n".encode(), preset=0),
            "12 variables and 3 clauses, from DIMACS CNF, packed with xz. Skipped 2 lines of "
            "comments, 1 line of a title, 2 lines of SATLIB's trailer.",
        ),
    ],
    ids=lambda _: "",
)
def test_the_reader_says_how_it_read_a_file(read, caplog, tmp_path, content, summary):
    read(content)
    assert caplog.messages[-1] == f"Read {tmp_path / 'formula'}: {summary}"


def test_the_name_settles_a_file_without_a_header(read, caplog):
    assert read("1 2 0\n", "a.WCNF.xz") == (2, [[2]], [1])
    assert not warnings(caplog)
    assert read("c nothing\n", "a.wcnf") == (0, [], [])
    with pytest.raises(InputError, match="no clause"):
        read("", "a.wcnf")
    with pytest.raises(InputError, match="a CNF needs the header"):
        read("1 2 0\n", "a.cnf")


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_data_that_is_cut_damaged_or_too_large_is_refused(read, monkeypatch, pack):
    whole = pack(CNF.encode())
    for content in whole[:-1], whole + b"?" + whole[1:]:
        with pytest.raises(InputError, match="cannot be unpacked"):
            read(content)
    monkeypatch.setattr(source, "MAX_BYTES", 1 << 20)
    with pytest.raises(InputError, match="past the limit"):
        read(pack(b" " * 600_000) * 2)


def test_the_limits_hold_without_a_header(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_CLAUSES", 2)
    with pytest.raises(InputError, match=r"line 3: .* at most 2 clauses"):
        read("h 1 0\n" * 3)
    monkeypatch.setattr(source, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="past the limit"):
        read("h 1 0\n" * 2)


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CNF.encode()))))
    assert listed(read_formula(Path("-"))) == (12, CLAUSES, [])


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in tmp_path, tmp_path / "missing":
        with pytest.raises(InputError, match=path.name):
            read_formula(path)


def formula_of(variables, clauses, weights=()):
    literals = [literal for clause in clauses for literal in [*clause, 0]]
    return Formula(variables, np.array(literals, np.int32), np.array(weights, np.int64))


def test_the_cost_of_a_model_agrees_with_plain_python():
    rng = random.Random(2)
    for _ in range(500):
        variables = rng.randint(1, 18)
        clauses = random_clauses(rng, variables)[1:]
        weights = rng.choice([[], rng.choices([HARD, 0, 3, 2**59 + 1], k=len(clauses))])
        signed = [rng.choice((-1, 1)) * variable for variable in range(1, variables + 1)]
        held = [bool(set(clause) & set(signed)) for clause in clauses]
        paired = itertools.zip_longest(held, weights, fillvalue=HARD)
        lost = [weight for holds, weight in paired if not holds]

        formula, model = formula_of(variables, clauses, weights), model_of(np.array(signed) > 0)

        assert formula.signed(model) == signed
        assert formula.satisfied(model).tolist() == held
        assert formula.cost_of(model) == (None if HARD in lost else sum(lost))
        assert formula.soft_weight() == sum(weight for weight in weights if weight != HARD)


def test_a_model_has_exactly_one_bit_for_each_variable():
    assert formula_of(0, []).cost_of(b"") == formula_of(9, []).cost_of(b"\xff\x01") == 0
    for model in None, "ab", b"", b"\xff", b"\xff\x02", b"\xff\x01\x00":
        assert formula_of(9, []).cost_of(model) is None


@pytest.mark.parametrize(
    "change",
    [
        {"variables": 1},
        {"variables": MAX_VARIABLES + 1},
        {"literals": [1, 0, -2, 0]},
        {"literals": b"\0"},
        {"literals": np.array([1, 0, 0, 2], "<i4").tobytes()},
        {"literals": np.array([1, 0, -(2**31), 0], "<i4").tobytes()},
        {"weights": None},
        *({"weights": np.array(each, "<i8").tobytes()} for each in ([1], [1, -2], [2**62] * 2)),
    ],
)
def test_a_malformed_problem_from_the_wire_is_refused(change):
    with pytest.raises(InputError):
        Formula.from_problem({**formula_of(2, [[1], [-2]]).as_problem(), **change})
