"""Branch and prune: no root is lost, none is invented, and none is counted twice."""

import itertools
import json
import math
import random
import struct
from fractions import Fraction
from pathlib import Path

import pytest

from tests.kernels.harness import list_in_pieces, posed, search, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.families.ncsp.family import Ncsp
from treeswarm.kernels.families.ncsp.solver import EMPTY, OPEN
from treeswarm.p2p.index import block_range

MODELS = Path(__file__).parents[3] / "configs" / "ncsp"


@pytest.fixture
def model(tmp_path):
    def make(variables, constraints, **options):
        path = tmp_path / "model.mbx"
        path.write_text(f"Variables\n{variables};\nConstraints\n{constraints};\nend\n")
        return posed(Ncsp, path, **options)

    return make


def boxes(family, seed=0):
    lines = list_in_pieces(family, seed, cuts=10) + family.last_lines(search(family)[0]).split()
    return [(row["kind"], row["box"]) for row in map(json.loads, lines)]


def kinds_at(found, point):
    return [
        kind
        for kind, box in found
        if all(lo <= x <= hi for (lo, hi), x in zip(box, point, strict=True))
    ]


def counts(family):
    answer = solve(family)
    return answer["solutions"], answer["undecided"]


@pytest.mark.parametrize(
    ("variables", "constraints", "roots"),
    [
        ("x in [-3,3]", "1/x = x", [-1, 1]),
        ("x in [-2,4]", "(x-1) + 0/(x-1) = 1", [2]),
        ("x in [-50,10]", "ln(x) + x = 1", [1]),
        ("x in [-9,9]", "sqrt(x) + x = 6", [4]),
        ("x in [1,5]", "tan(x) = 1", [1.25 * math.pi]),
        ("x in [-4,7]", "sin(x) = 0", [-math.pi, 0, math.pi, 2 * math.pi]),
        (
            "x in [-4,4]",
            "cos(2*x) + cos(x)^2 = 0.5",
            [k * math.pi / 4 for k in (-5, -3, -1, 1, 3, 5)],
        ),
        ("x", "exp(x) + exp(-x) = 4", [-math.acosh(2), math.acosh(2)]),
        ("x in [-3,oo]", "cosh(x) + sinh(x) = 3", [math.log(3)]),
        ("x", "tanh(x) + atan(x) + asinh(x) = 0", [0]),
        ("x", "asin(x) = acos(x)", [math.sqrt(0.5)]),
        ("x", "acosh(x) = atanh(1/x)", [math.sqrt(2)]),
        ("x", "x^2 = 4; ln(x) in [-oo,oo]", [2]),
        ("x in [0,9]", "x^x = 27", [3]),
        ("x", "x^5 + x^(-2) = 32.25; x >= 1", [2]),
        ("x", "abs(x-1) + max(x, 0) - min(x, 2) = 3", [-1, 3]),
        ("x in [-9,9]", "floor(x) + x = 4.5", [2.5]),
        ("x in [-9,9]", "atan2(x, x-1) = 3*pi/4", [0.5]),
        ("x in [-1e300,oo]", "x^2 = 1e40", [-1e20, 1e20]),
    ],
)
@pytest.mark.parametrize("prune", ["hc4", "newton", "shave"])
def test_the_roots_of_one_equation_are_proved(model, variables, constraints, roots, prune):
    answer = solve(model(variables, constraints, prune=prune))
    assert [lo for ((lo, _),) in answer["first_solutions"]] == pytest.approx(roots, 1e-9, 1e-9)


@pytest.mark.parametrize(
    ("variables", "constraints", "points"),
    [
        ("x in [-5,5]", "x^4 - 8*x^2 + 16 = 0", [(-2,), (2,)]),  # double roots
        ("x in [0.3,1]", "10*x = 3", [(Fraction(3, 10),)]),  # on the domain's edge
        ("x in [0,3]", "x^2 = 4; x < 2", [(2,)]),
        ("x in [-9,9]", "x^2 = 4; x^3 = 8", [(2,)]),  # more equations than variables
        ("x in [-2,2]; y in [-2,2]", "x^2 + y^2 = 1; y = 1", [(0, 1)]),  # a tangent
    ],
)
def test_what_cannot_be_proved_stays_undecided(model, variables, constraints, points):
    found = boxes(model(variables, constraints))
    assert {kind for kind, _ in found} == {"undecided"}
    assert all(kinds_at(found, point) for point in points)


@pytest.mark.parametrize(
    "constraints",
    [
        "(x-1) + 0/(x-1) = 0",
        "(x-1)^2/(x-1) = 0",
        "x + 0*sqrt(x-2) = 1",
        "x + 0*ln(x) = -1",
        "x = -1; ln(x) in [-oo,oo]",
        "floor(x) + x = 1.5",
        "sign(x) + x = 0.5",
        "1/x = 0",
        "tan(x) = 1; x >= 1; x <= 2",
        "x^2 = -1e-30",
    ],
)
def test_no_root_is_proved_at_a_pole_or_a_jump_or_outside_a_domain(model, constraints):
    assert counts(model("x in [-3,3]", constraints))[0] == 0


def test_a_box_that_floats_cannot_split_is_undecided(model):
    assert counts(model("x in [0,3]", "(x-1)^2 = 0", eps=1e-300)) in [(0, 1), (0, 2)]


def planted(rng, size, denominators):
    """Each equation is a product of parallel planes, so the roots are a skewed grid."""
    lower = [[rng.randint(-1, 1) for _ in range(row)] for row in range(size)]
    grid = {Fraction(n, d) for d in denominators for n in range(-2 * d, 2 * d + 1)}
    levels = [rng.sample(sorted(grid), rng.randint(1, 3)) for _ in range(size)]
    products = []
    for row, (weights, values) in enumerate(zip(lower, levels, strict=True), 1):
        form = "".join(f" + ({w})*x({at})" for at, w in enumerate(weights, 1))
        products.append("*".join(f"(x({row}){form} - ({value}))" for value in values))
    # Adding multiples of the earlier ones hides the structure, and changes no root.
    mixers = ["1", "x(1)", "sin(x(1))", "exp(x(1)/4)", "0"]
    equations = [
        product + "".join(f" + {rng.choice(mixers)}*{other}" for other in products[:row]) + " = 0"
        for row, product in enumerate(products)
    ]
    roots = []
    for values in itertools.product(*levels):
        root = []
        for weights, value in zip(lower, values, strict=True):
            root.append(value - sum(w * x for w, x in zip(weights, root, strict=True)))
        roots.append(root)
    return ";\n".join(equations), roots


@pytest.mark.parametrize("seed", range(60))
def test_planted_roots_are_each_proved_once(model, seed):
    rng = random.Random(seed)
    size, on_planes = rng.randint(1, 3), seed % 2
    equations, roots = planted(rng, size, (1, 2) if on_planes else (3, 7))
    family = model(
        f"x[{size}] in [-16,16]",
        equations,
        prune=rng.choice(["newton", "shave"]),
        branch=rng.choice(["round-robin", "largest", "smear"]),
        split=0.5 if on_planes else 0.45,
    )
    found = boxes(family, seed)
    assert [kinds_at(found, root) for root in roots] == [["solution"]] * len(roots)
    assert len(found) == len(roots) == solve_in_pieces(family, seed, cuts=10)["solutions"]


FORMS = [
    *(f"({{}}{sign}{{}})" for sign in "+-*/+-*"),
    *(f"({{}})^{exponent}" for exponent in (2, 3, 4, "(-1)", 1.5)),
    *(f"{name}({{}},{{}})" for name in ("min", "max", "atan2")),
    *(f"{name}({{}})" for name in ("sin", "cos", "tan", "atan", "asin", "acos", "exp", "ln")),
    *(f"{name}({{}})" for name in ("sqrt", "abs", "floor", "sinh", "cosh", "tanh", "asinh")),
]
DOMAINS = ["[-3,3]", "[-3,3]", "[-oo,oo]", "[-3,oo]", "[-1e300,1e200]", "[{0},9]", "[-oo,{0}]"]


def formula(rng, names, depth):
    if not depth:
        return rng.choice([*names, *names, "2", "0.3"])
    return rng.choice(FORMS).format(*(formula(rng, names, rng.randrange(depth)) for _ in "ab"))


def is_defined(text):
    functions = vars(math) | {"ln": math.log, "__builtins__": {"abs": abs, "min": min, "max": max}}
    functions["atan2"] = lambda y, x: math.atan2(y, x) + 0 / math.hypot(x, y)
    try:
        return "j" not in repr(eval(text.replace("^", "**"), functions))
    except (ArithmeticError, ValueError, TypeError):
        return False


def reaches_a_box_around(family, point):
    """Follow the one path that leads to the point, for the whole tree may be endless."""
    kernel, path = family.kernel(), ""
    while True:
        cursor = Cursor(kernel, block_range(path + "0"))
        cursor._drive(len(path) + 2, seek_only=True)
        level, box = cursor._state.levels[len(path)], cursor._state.boxes[len(path)].tolist()
        if level["verdict"] != OPEN or len(path) == 40:
            return level["verdict"] != EMPTY and bool(kinds_at([("any", box)], point))
        path += "01"[point[level["variable"]] > float(level["cut"])]


def plant_in_a_random_system(model, seed):
    rng = random.Random(seed)
    names = "XYZ"[: rng.randint(1, 3)]
    point = [rng.choice([rng.randint(-2, 2), rng.randint(-24, 24) / 8, 0.7]) for _ in names]
    values, constraints = (
        str.maketrans({n: f"({x})" for n, x in zip(names, point, strict=True)}),
        [],
    )
    wanted = max(1, len(names) + rng.choice([-1, 0, 0, 0, 1]))
    while len(constraints) < wanted:
        left = formula(rng, names, 4)
        if is_defined(left.translate(values)):
            constraints.append(f"{left} {rng.choice([*'====', '<='])} {left.translate(values)}")
    domains = (rng.choice(DOMAINS).format(x) for x in point)
    variables = "; ".join(map("{} in {}".format, names, domains))
    prune = rng.choice(["hc4", "newton", "shave"])
    options = {"split": rng.choice([0.45, 0.5]), "horizon": rng.choice([math.inf, 1, 1e6])}
    family = model(variables, "; ".join(constraints), prune=prune, **options)
    assert reaches_a_box_around(family, [Fraction(str(x)) for x in point]), (variables, constraints)


def test_a_root_planted_among_any_functions_on_any_domains_is_never_lost(model):
    for seed in range(120):
        plant_in_a_random_system(model, seed)


LN2 = math.log(2)


@pytest.mark.parametrize(
    ("variables", "constraints", "roots"),
    [
        ("x", "x^2 - 7*x + 12 = 0", [(3,), (4,)]),
        ("x in [0,oo]", "exp(x) = 2*x/ln(2)", [(LN2,), (2 * LN2,)]),
        ("x in [-1e300,1e300]", "x^3 - 6*x^2 + 11*x = 6", [(1,), (2,), (3,)]),
        ("x", "exp(2*x) - 3*exp(x) + 2 = 0", [(0,), (LN2,)]),  # overflows from 710 on
        ("x", "(x-3) * exp(-x^2) = 0", [(3,)]),  # underflows from 28 on
        ("x", "x^2 - 1000001*x + 1e6 = 0", [(1,), (1e6,)]),  # a root on the horizon
        ("x", "x^2 - (5e10 + 1)*x + 5e10 = 0", [(1,), (5e10,)]),  # and one beyond it
        ("x", "atan(x) = pi/2", []),
        ("x; y", "x^2 - y^2 = 3; x - y = 1", [(2, 1)]),
        ("x; y", "x*exp(-x^2-y^2) = 0; (y-1)*exp(-x^2-y^2) = 0", [(0, 1)]),
        ("x; y; z", "x + y + z = 2; x - y + 2*z = -3; x + 3*y - z = 8", [(1, 2, -1)]),
        ("x; y; z", "x + 3*y + z = 6; 3*y - x - z = 6; 2*x + z = 1", [(1, 2, -1)]),
    ],
)
def test_a_search_towards_infinity_ends_with_its_roots(model, variables, constraints, roots):
    family = model(variables, constraints)
    assert family.task.horizon == 1e6
    answer = solve(family)
    found = [tuple(lo for lo, _ in box) for box in answer["first_solutions"]]
    assert found == [pytest.approx(root, 1e-9, 1e-9) for root in roots]
    assert 0 < answer["undecided"] < 200
    assert solve_in_pieces(family, seed=1, cuts=5) == answer


def test_roots_that_a_horizon_leaves_unproved_are_in_undecided_boxes(model):
    found = boxes(model("x", "sin(x) = 0", horizon=10))
    for turns in *range(-3, 4), 4, -1000, 10**9, -(10**200):
        around = [turns * math.pi + step for step in (-1e-3, 1e-3)]
        kinds = {kind for kind, ((lo, hi),) in found if lo <= around[1] and around[0] <= hi}
        assert kinds == {"solution"} if abs(turns) < 4 else kinds
    assert len(found) < 200


def test_an_unbounded_curve_is_paved_in_full(model):
    found = boxes(model("x; y", "x*y = 1"))
    for exponent, sign in itertools.product((-400, -150, -9, -2, 0, 1, 2, 3, 90, 400), (1, -1)):
        x = sign * Fraction(10) ** exponent
        assert kinds_at(found, (x, 1 / x))


@pytest.mark.parametrize(
    ("variables", "constraints"),
    [
        ("x; y", "x^2 - x*y + y^2 = 3; x + y = 0"),
        ("x; y; z", "x + y + z = 6; x*y + y*z + x*z = 11; x*y*z = 6"),
        ("x in [-1e300,1e300]", "x^2 - 5*x + 6 = 0"),
        ("x", "sin(x)/x = 0.5"),
        ("x", "tanh(x) = 1"),
        ("x", "1/x = tan(x)^4; tan(tan(x)) = 2"),
        ("x; y in [0,1]", "x >= 1"),
    ],
)
def test_a_model_that_ends_without_a_horizon_keeps_its_problem(model, variables, constraints):
    family = model(variables, constraints)
    assert set(family.task.as_problem()) == {"tape", "projected", "eps", "prune", "branch", "split"}
    assert family.is_result(search(family)[0])


def test_two_unbounded_variables_lose_no_root(model):
    assert counts(model("x; y", "x^2 - x*y + y^2 = 3; x + y = 0")) == (2, 0)


@pytest.mark.parametrize("prune", ["hc4", "newton", "shave"])
def test_a_root_on_several_split_planes_is_reported_once(model, prune):
    # By symmetry the first cuts are through the middle, where eight boxes meet at a root.
    family = model("x[3] in [-4,4]", "for i=1:3; sin(x(i)) = 0; end", split=0.5, prune=prune)
    assert counts(family) == (27, 0)
    assert kinds_at(boxes(family), (0, 0, 0)) == ["solution"]
    if prune != "shave":
        assert search(family)[0][-1], "some roots were found by several leaves"


def test_roots_closer_than_eps_are_not_taken_for_one(model):
    found = boxes(model("x in [-1,3]", "(x-1)*(x-1.000001) = 0", eps=1e-3))
    for root in 1, Fraction("1.000001"):
        assert kinds_at(found, [root])
    assert not any(kind == "solution" and hi - lo > 1e-6 for kind, ((lo, hi),) in found)


@pytest.mark.parametrize(("name", "roots"), [("eco6", 4), ("eco7", 8), ("henon12", 19)])
def test_the_papers_models_have_their_roots_however_they_are_split(name, roots):
    family = posed(Ncsp, MODELS / f"{name}.mbx")
    assert solve(family)["solutions"] == roots
    assert solve_in_pieces(family, seed=1, cuts=15) == solve(family)


def test_inequalities_alone_bracket_a_volume(model):
    answer = solve(model("x[3] in [-2,2]", "x(1)^2 + x(2)^2 + x(3)^2 <= 1", eps=0.03))
    assert 3.8 < answer["inner_volume"] < 4 * math.pi / 3 < answer["outer_volume"] < 4.6


def test_the_two_disks_are_paved_and_every_inner_box_is_in_the_lens():
    family = posed(Ncsp, MODELS / "two-disks.mbx", eps=0.01)
    answer, found = solve(family), boxes(family)
    lens = 2 * math.pi / 3 - math.sqrt(3) / 2
    assert lens - 0.06 < answer["inner_volume"] < lens < answer["outer_volume"] < lens + 0.06
    for _, box in filter(lambda each: each[0] == "inner", found):
        for x, y in itertools.product(*(map(Fraction, side) for side in box[:2])):
            assert kinds_at([("inner", box)], (x, y, x * x + y * y, (x - 1) ** 2 + y * y))
            assert max(x * x + y * y, (x - 1) ** 2 + y * y) <= 1


def test_a_paving_holds_every_point_of_a_curve_and_may_be_projected_on_either_axis(model):
    ellipse = "x in [-3,3]; y in [-3,3]", "x^2/4 + y^2 = 1"
    for axis, length in ("x", 4), ("y", 2):
        family = model(*ellipse, project=axis, eps=0.001)
        answer, found = solve(family), boxes(family)
        # It has two sheets over the axis, and each counts.
        assert 2 * length - 0.1 < answer["inner_volume"] < answer["outer_volume"] < 2 * length + 0.1
        for t in (Fraction(k, 8) for k in range(-40, 40)):
            assert kinds_at(found, (2 * (1 - t * t) / (1 + t * t), 2 * t / (1 + t * t)))


def test_an_unbounded_set_has_no_outer_volume(model):
    answer = solve(model("x; y in [0,1]", "x >= 1"))
    assert answer["outer_volume"] is None


def test_a_result_from_the_wire_holds_only_boxes_that_a_proof_can_give(model):
    family = model("x", "x = 1")
    for side in (1, 2), (2, 1), (math.nan, 2), (-math.inf, 2), (1, 1.7e308):
        result = (*[0] * 7, (), (struct.pack("<4d", *side, *side),))
        assert family.is_result(result) == (side == (1, 2))


def test_a_problem_from_the_wire_is_checked_in_full(model):
    problem = model("x in [0,1]; y in [0,1]", "x^3 + sin(y) = 1").task.as_problem()
    tape = problem["tape"]
    for change in (
        {"operations": ((0, 0, 99),)},
        {"operations": (*tape["operations"], (4, 0, 1))},
        {"operations": (*tape["operations"], (17, 0, 0))},
        {"constraints": ((99, "=", 0.0, 0.0),)},
        {"constants": ((math.nan, 1.0),)},
        {"variables": ()},
    ):
        with pytest.raises(InputError):
            Ncsp(problem | {"tape": tape | change})
    for change in {"projected": (7,)}, {"projected": ()}, {"eps": 0.0}, {"split": 1.0}:
        with pytest.raises(InputError):
            Ncsp(problem | change)
    for horizon in 0.0, math.nan, math.inf:
        with pytest.raises(InputError, match="horizon"):
            Ncsp(problem | {"horizon": horizon})
