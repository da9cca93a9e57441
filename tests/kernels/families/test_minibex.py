"""Reading models: what they mean, how they may be saved, and what is refused."""

import bisect
import codecs
import logging
from fractions import Fraction

import pytest

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.ncsp.family import Ncsp
from treeswarm.kernels.families.ncsp.minibex import algebra, foresight
from treeswarm.kernels.families.ncsp.minibex.reader import read_model

CLEAN = "Variables\n  x in [-2,2];\n  y in [0,oo];\nConstraints\n  x^2 + y = 1;\n  x <= y;\nend\n"


@pytest.fixture
def read(tmp_path):
    def tape_of(content):
        path = tmp_path / "model.mbx"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_model(path)

    return tape_of


def about(constraints, constants="", variables="x[3] in [-1,1]"):
    head = f"Constants {constants};" if constants else ""
    return f"{head} Variables {variables};\nConstraints\n{constraints}\nend"


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n\r\n").replace(" ", "\t"),
        CLEAN.replace("Variables", "VARIABLES").replace("end", "End").replace(" in", " IN"),
        "// A title\n" + CLEAN.replace("y;", "y /* the last may be missing */"),
        CLEAN.replace("<=", "≤").replace("-", "−").replace(" ", "\N{NO-BREAK SPACE}"),
    ],
)
def test_a_model_as_people_save_it_reads_like_a_clean_one(read, saved):
    assert read(saved) == read(CLEAN)


@pytest.mark.parametrize(
    ("short", "constants", "long"),
    [
        ("for i=1:2; x(i+1) = i*x(i); end", "", "x(2) = x(1); x(3) = 2*x(2)"),
        (
            "for i=1:2; for j=i+1:3; x(i) <= x(j); end; end",
            "",
            "x(1)<=x(2); x(1)<=x(3); x(2)<=x(3)",
        ),
        ("sum(i=1:n, x(i)) = 1", "n = 3", "x(1) + x(2) + x(3) = 1"),
        ("x[0] = 2^3^2", "", "x(1) = 64"),
        ("-x(1)^2 = 1 - 2 - 3/4/5", "", "0 - (x(1)^2) = -1.15"),
        ("c*x = 0", "c[3] = (1; 2; 3)", "x(1) + 2*x(2) + 3*x(3) = 0"),
        ("A*x(1:2) = (1; 0)", "A[2][2] = ((1, 2); (0, 1))", "x(1) + 2*x(2) = 1; x(2) = 0"),
        ("x(sqrt(n))^sqrt(n) = sqrt(1/9)", "n = 4", "x(2)^2 = 1/3"),
        ("x(1)^floor(pi) = 1", "", "x(1)^3 = 1"),
        ("n = 2; for i=1:n; m = i; for j=m:n; x(j) >= i; end; end", "", "x(1:2) >= 1; x(2) >= 2"),
        ("x(1) in [0, 1]", "", "x(1) >= 0; x(1) <= 1"),
        ("(x(1)^2 = 4); ((x(2) <= (1))); (x(3) in [0,0])", "", "x(1)^2 = 4; x(2) <= 1; x(3) = 0"),
        ("(x(1)) = 1; (x(2) - 1) * 2 >= 0", "", "x(1) = 1; x(2) >= 1"),
        ("x(1) = c + d", "*c = 1; *d = 2", "x(1) = 3"),
        ("8/-x(1)*2 = 1; x(2)^-2*3 = 1", "", "(8/(-x(1)))*2 = 1; (x(2)^(-2))*3 = 1"),
        ("s = x(1) + x(2); s^2 = 1", "", "(x(1) + x(2))^2 = 1"),
    ],
)
def test_short_forms_mean_what_they_do_written_out(read, short, constants, long):
    assert read(about(short, constants)) == read(about(long))


def test_a_function_is_written_out_where_it_is_called(read):
    function = "function norm(v[3]) a = v(1)^2; return a + v(2)^2; end\n"
    assert read(function + about("norm(x) = 1")) == read(about("x(1)^2 + x(2)^2 = 1"))


@pytest.mark.parametrize("domain", ["(([0,1], [2,3]); (4, 5))", "(([0,1]; 4), ([2,3]; 5))"])
def test_a_matrix_of_domains_may_be_given_by_rows_or_by_columns(read, domain):
    tape = read(about("x(1,1) = 0", variables=f"x[2][2] in {domain}"))
    lows = {variable.name: variable.lo for variable in tape.variables}
    assert lows == {"x(1,1)": 0, "x(1,2)": 2, "x(2,1)": 4, "x(2,2)": 5}


def test_any_nesting_within_the_limit_is_read(read):
    tape = read(about("1 + x(1) * -sin(" * 190 + "x(2)" + ")^2" * 190 + " = 0"))
    assert len(tape.operations) == 4 * 190 - 1


def test_a_decimal_is_enclosed_and_a_common_subexpression_is_kept_once(read):
    tape = read(about("sin(x) + sin(x)^2 = 0.1", variables="x in [0.3, 1]"))
    (constraint,), (variable,) = tape.constraints, tape.variables
    assert constraint.lo < Fraction("0.1") < constraint.hi
    assert variable.lo < Fraction("0.3") < variable.sure_lo
    assert len(tape.operations) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (about("x(1) + zeta = 1"), "line 3, column 8: `zeta` is not declared"),
        (about("x(4) = 1"), "line 3, column 3: the index 4 is outside 1:3"),
        (about("x(1) + = 1"), "line 3, column 8: expected a number"),
        (about("log(x(1)) = 1"), "the natural logarithm is `ln`"),
        (about("x(1)**2 = 1"), "powers are written with"),
        (about("z = x(1)"), "`z` is not declared"),
        (about("(x(1) = 1) + 2 = 3"), "a constraint cannot be part of an expression"),
        (about("integer(x(1))"), "`integer` is not supported"),
        (about("for i=1:9999; x(1)^2 = i; end"), "limit of 2,000 equations"),
        (about("x(1) = 1/0"), "divides by zero"),
        (about("x(1) = 1 /* open"), "never closed"),
        (about("diff(x(1)^2, x(1)) = 1"), "`diff` is not supported"),
        ("Variables x; Minimize x;", "optimisation is not supported"),
        (about("x = 1", variables="x in [2,1]"), "this interval is empty"),
        (about("x = 1", variables="x; x"), "already declared"),
        ("", "expected `Variables`"),
        (about("x(1) = " + "(" * 5_000), "nesting is past the limit"),
        (about("for i=1:10^12; x(1) >= i; end"), "more than 1,000,000 steps"),
        (about("for i=1:999; for j=i:999; x(1) >= i*j; end; end"), "column 5: unrolling"),
        (about("x(1)^(2*cos(0)) = 1"), "may be exactly 2"),
        (about("", variables="x[2][3] in ((1,2);(3,4);(5,6))"), "2 rows, but its domain has 3"),
        (about("x = 1", variables="x in [1e400,oo]"), "past the largest float"),
        (about("x(1) = 1", variables="x[5000]"), "limit of 2,000 variables"),
        (about("x(1) = 1e999999999"), "limited to"),
        (about("x(1) = 9^9^9^9^9^9^9^9^99999999"), "exponent is past the limit"),
    ],
    ids=lambda text: text[-30:],
)
def test_bad_models_are_refused_with_their_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


DOUBLING = "function f0(a) return a; end " + "".join(
    f"function f{n + 1}(a) return f{n}(a) + f{n}(a); end " for n in range(40)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (about("zeta = 1 $; x(1) = " + "(" * 201), "nesting is past the limit"),
        (about("$", variables="x[5000]"), "limit of 2,000 variables"),
        (about("for i=1:2001; x(1)^2 = i; end; $"), "limit of 2,000 equations"),
        (about("for i=1:999; zeta >= 0; x + x >= i; end", variables="x[999]"), "unrolling"),
        (DOUBLING.replace("return a;", "return zeta;") + about("f40(x(1)) = 1"), "unrolling"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_limit_is_found_before_the_work_that_would_meet_another_fault(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_long_sum_is_refused_before_it_is_parsed(read):
    with pytest.raises(InputError, match="more than 1,000,000 steps"):
        read(about("zeta" + "+x" * 800_001 + " = 0", variables="x"))


@pytest.mark.parametrize(
    "constraints",
    [
        "x + x - 2 + 0 - 0*x + z + x*x/3^2 = 1e-3 - - -x",
        "-x in [-oo, +oo]; -x + 1.e+1 <= 2 /* x+x+x+x+x+x+x+x+x+x+x+x+x+x+x+x+x+x+x+x */",
        "for i=1:0; x+x+x+x+x+x+x+x = 1; end",
        "x = Sum(i=1:0, x+x+x+x+x+x+x+x+x+x+x+x+x+x+x+x)",
        "x" + "+x-1+z" * 50 + " = 0",
    ],
    ids=lambda text: text[:20],
)
def test_the_count_on_tokens_never_refuses_a_model_that_fits(read, monkeypatch, constraints):
    text = about(constraints, constants="z = 0", variables="x")

    def fits(limit):
        monkeypatch.setattr(algebra, "MAX_TERMS", limit)
        try:
            return bool(read(text))
        except InputError:
            return False

    with monkeypatch.context() as without_count:
        without_count.setattr(foresight, "check_written", lambda *_: None)
        needed = bisect.bisect_left(range(2000), True, key=fits)
    assert fits(needed)


def test_brackets_in_comments_are_not_nesting(read):
    assert read(f"// {'(' * 300}\n/* é {'[' * 300} */ {CLEAN}") == read(CLEAN)


def test_one_line_says_how_a_model_was_read(read, caplog):
    with caplog.at_level(logging.INFO, "treeswarm"):
        read(CLEAN)
    (line,) = caplog.messages
    assert line.endswith("as a Minibex model: 2 variables (1 unbounded), 1 equation, 1 inequality.")


@pytest.mark.parametrize(
    ("variables", "constraints", "warning"),
    [
        ("p, q in [0,3]", "p = q", "line 1, column 12: this variable has no domain"),
        ("p", "8/-p*2 = 1", "line 3, column 3: this plus or minus"),
        ("p", "8/+p/2 = 1; 8/-p^2*2 = 1", "column 3 (and 1 other place): this plus or minus"),
        ("p", "p^-2*3 = 1", "column 3: this plus or minus"),
        ("p", "p^-2^3 = 1", "column 3: this plus or minus"),
        ("p", "p^2^3 = 1", "a^b^c is read as (a^b)^c"),
        ("p; q in [0,3]", "p = q", None),
        ("p in [0,1], q in [0,3], r", "p = q", None),
        ("p", "8/-p + 2*-p*3/4 - p^-2 + 8/(-p)*2 + 8/-p^2 = (p^2)^3", None),
    ],
)
def test_a_text_with_two_readings_gets_a_warning(read, caplog, variables, constraints, warning):
    with caplog.at_level(logging.WARNING, "treeswarm"):
        read(about(constraints, variables=variables))
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


def test_constraints_that_share_too_much_are_refused_before_they_are_laid_out(tmp_path):
    path = tmp_path / "model.mbx"
    constraints = "s = exp(sum(i=1:1000, sin(x(i)))); for i=1:700; s >= i; end"
    path.write_text(about(constraints, variables="x[1000]"))
    with pytest.raises(InputError, match="past 2,000,000 operations"):
        Ncsp.make_problem(path)


def test_a_projection_must_name_free_variables(tmp_path):
    path = tmp_path / "model.mbx"
    path.write_text(about("x(1) + x(2) + x(3) = 0"))
    assert Ncsp.make_problem(path)["projected"] == (0, 1)
    assert Ncsp.make_problem(path, project="x(3)")["projected"] == (0, 2)
    for names, message in ("x", "leave 2 of the 3"), ("y", "no variable `y`"):
        with pytest.raises(InputError, match=message):
            Ncsp.make_problem(path, project=names)
