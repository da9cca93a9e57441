"""SAT on generated formulas: against cadical, on two workers, and each solver and budget."""

import itertools
import random
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final, TypeAlias

from bench import plots
from bench.harness import SCRATCH, Row, doubled, run, search_time, speed_up

Clauses: TypeAlias = list[list[int]]
Segments: TypeAlias = dict[str, tuple[object, ...]]  # the options for each curve

SATISFIABLE, UNSATISFIABLE = 10, 20
UNSATISFIABLE_SEEDS: Final = (2, 5, 8)
PRIME: Final = 6_442_450_967
LONG_PRIME: Final = 412_316_860_441
COMPOSITE: Final = 7_700_531_009
TIME_LIMIT_S: Final = 5
SOLVERS: Final = ("auto", "lookahead", "cadical", "minisat", "glucose")
BUDGETS: Final = {
    "conflicts": (("cadical", "minisat", "glucose"), 10_000),
    "decisions": (("cadical",), 10_000),
    "propagations": (("minisat", "glucose"), 1_000_000),
}


def sat() -> Iterator[Row]:
    if shutil.which("cadical") is None:
        yield Row("SAT against cadical", "skipped", "cadical is not installed")
        return
    uniform = [random_3_sat(250, seed) for seed in UNSATISFIABLE_SEEDS]  # like SATLIB's uuf250
    for name, formulas in ("random 3-SAT, 250 variables", uniform), ("structured", structured()):
        paths = list(map(_saved, formulas))
        ours_s = sum(search_time("sat", path, "--workers", 1) for path in paths)
        work = f"SAT, {name}, {len(paths)} formulas, against cadical"
        yield speed_up(work, sum(map(_cadical_s, paths)), ours_s)


def two_workers() -> Iterator[Row]:
    """On unsatisfiable formulas: one for the look-ahead, and one for CaDiCaL."""
    for name, clauses in (
        ("random 3-SAT", random_3_sat(400, 2)),
        ("factoring", factoring(LONG_PRIME)),
    ):
        path = _saved(clauses)
        yield from doubled(f"SAT, {name}", search_time("sat", path, "--workers", 1), "sat", path)


def solved_against_time() -> Iterator[Row]:
    """The plots of Avis and Jordan's Figures 1 to 4."""
    uniform = [random_3_sat(variables, 1) for variables in (175, 200, 225, 250)]
    paths = list(map(_saved, uniform + structured()))
    runs: Segments = {solver: ("--solver", solver, "--workers", 1) for solver in SOLVERS}
    yield from _cactus("solvers", paths, runs)
    for kind, (solvers, budget) in BUDGETS.items():
        runs = {}
        for solver, workers in itertools.product(solvers, (1, 2)):
            label = f"{solver}, {budget:,} {kind}, {workers} worker{'s' * (workers > 1)}"
            runs[label] = "--solver", solver, f"--{kind}", budget, "--workers", workers
        yield from _cactus(kind, paths, runs)


def _cactus(name: str, paths: list[Path], runs: Segments) -> Iterator[Row]:
    times = {}
    for label, options in runs.items():
        outcomes = (run("sat", path, *options, "--time-limit", TIME_LIMIT_S) for path in paths)
        solved = sorted(each["stats"]["seconds"] for each in outcomes if each["status"] == "done")
        times[label] = solved
        yield Row(
            f"SAT, {label}", f"{len(solved)} of {len(paths)}", f"within {TIME_LIMIT_S} s each"
        )
    counts = {label: range(1, len(solved) + 1) for label, solved in times.items()}
    yield plots.lines(f"sat-{name}", "seconds", "formulas solved", times, counts, x_scale="log")


def random_3_sat(variables: int, seed: int) -> Clauses:
    """With 4.26 clauses for each variable, where such formulas are hardest."""
    rng = random.Random(seed)
    picks = (rng.sample(range(1, variables + 1), 3) for _ in range(round(4.26 * variables)))
    return [[v * rng.choice((1, -1)) for v in pick] for pick in picks]


def structured() -> list[Clauses]:
    return [
        pigeonhole(8),
        colouring(120, 4, 530),
        factoring(PRIME),
        factoring(COMPOSITE),
        parity(34),
    ]


def pigeonhole(holes: int) -> Clauses:
    seats = [list(range(1 + p * holes, 1 + (p + 1) * holes)) for p in range(holes + 1)]
    pairs = itertools.combinations(seats, 2)
    return seats + [[-a, -b] for pair in pairs for a, b in zip(*pair, strict=True)]


def colouring(vertices: int, colours: int, edges: int) -> Clauses:
    """Of a random graph."""
    choices = [list(range(1 + v * colours, 1 + (v + 1) * colours)) for v in range(vertices)]
    pairs = random.Random(1).sample(list(itertools.combinations(choices, 2)), edges)
    return choices + [[-a, -b] for pair in pairs for a, b in zip(*pair, strict=True)]


def parity(vertices: int) -> Clauses:
    """Tseitin's contradiction, on a graph of two random cycles with a variable for each edge."""
    order = random.Random(1).sample(range(vertices), vertices)
    clauses = []
    for v, w in enumerate(order):
        edges = [1 + v, 1 + (v + 1) % vertices, 1 + vertices + w, 1 + vertices + (w + 1) % vertices]
        clauses += _exclusive_or(edges, is_odd=v == 0)
    return clauses


def factoring(number: int) -> Clauses:
    """An array multiplier, with two factors of half the number's length."""
    fresh, width = itertools.count(1), (number.bit_length() + 1) // 2
    zero = next(fresh)
    left, right = ([next(fresh) for _ in range(width)] for _ in range(2))
    clauses, total = [[-zero]], [zero] * (2 * width)
    for local, a in enumerate(left):
        carry = zero
        for place, b in enumerate(right, local):
            both, digit, carried = itertools.islice(fresh, 3)
            clauses += [[-both, a], [-both, b], [both, -a, -b]]
            addends = [both, total[place], carry]
            clauses += _exclusive_or([*addends, digit], is_odd=False)
            for x, y in itertools.combinations(addends, 2):
                clauses += [[-x, -y, carried], [x, y, -carried]]
            total[place], carry = digit, carried
        total[local + width] = carry
    return clauses + [[bit if number >> place & 1 else -bit] for place, bit in enumerate(total)]


def _exclusive_or(variables: list[int], is_odd: bool) -> Clauses:
    signs = itertools.product((1, -1), repeat=len(variables))
    forbidden = (each for each in signs if each.count(-1) % 2 != is_odd)
    return [[sign * v for sign, v in zip(each, variables, strict=True)] for each in forbidden]


def _saved(clauses: Clauses) -> Path:
    variables = max(abs(literal) for clause in clauses for literal in clause)
    lines = (" ".join(map(str, clause)) + " 0\n" for clause in clauses)
    text = f"p cnf {variables} {len(clauses)}\n" + "".join(lines)
    path = SCRATCH / f"{hash(text):x}.cnf"
    path.write_text(text)
    return path


def _cadical_s(path: Path) -> float:
    began = time.perf_counter()
    done = subprocess.run(["cadical", "-q", "-n", path], capture_output=True, check=False)
    if done.returncode not in (SATISFIABLE, UNSATISFIABLE):
        raise RuntimeError(f"cadical failed: {done.stderr!r}")
    return time.perf_counter() - began
