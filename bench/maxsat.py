"""MAXSAT on one worker, against the C yardstick and toulbar2."""

import random
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from bench.harness import SCRATCH, Row, search_time, speed_up, timed, yardstick


def maxsat() -> Iterator[Row]:
    has_toulbar2 = shutil.which("toulbar2") is not None
    # These have the shapes of the report's ex3, ex4 and ex5.
    for sizes, variables in ((3,), 25), ((2, 3), 30), ((3,), 30):
        name, clauses = _name(sizes, variables, 500), _random_clauses(sizes, variables, 500)
        cnf, wcnf = _saved(variables, clauses)
        ours_s = search_time("maxsat", cnf, "--count", "--workers", 1, repeats=3)
        theirs_s = timed(yardstick("maxsat"), cnf)[0]
        yield speed_up(f"{name}, counted, against the yardstick", theirs_s, ours_s)
        if has_toulbar2:
            yield speed_up(f"{name}, counted, against toulbar2", _toulbar2_count_s(wcnf), ours_s)
    if not has_toulbar2:
        yield Row("MAXSAT against toulbar2", "skipped", "toulbar2 is not installed")
        return
    for size, variables, count in (2, 80, 700), (3, 40, 500):  # toulbar2 needs about 10 s for each.
        cnf, wcnf = _saved(variables, _random_clauses((size,), variables, count))
        ours_s = search_time("maxsat", cnf, "--workers", 1, repeats=2)
        name = _name((size,), variables, count)
        yield speed_up(f"{name}, against toulbar2", timed("toulbar2", wcnf)[0], ours_s)


def _toulbar2_count_s(wcnf: Path) -> float:
    """It finds the optimum in one run, and lists all that are as good in another."""
    optimum_s, printed = timed("toulbar2", wcnf)
    (optimum,) = re.findall(r"^Optimum: (\d+)", printed, re.MULTILINE)
    return optimum_s + timed("toulbar2", wcnf, "-a", f"-ub={int(optimum) + 1}")[0]


def _name(sizes: tuple[int, ...], variables: int, count: int) -> str:
    return f"Max-{'/'.join(map(str, sizes))}-SAT, {variables} variables, {count} clauses"


def _random_clauses(sizes: tuple[int, ...], variables: int, count: int) -> list[str]:
    rng = random.Random(1)
    picks = (rng.sample(range(1, variables + 1), rng.choice(sizes)) for _ in range(count))
    return [" ".join(str(v * rng.choice((1, -1))) for v in pick) + " 0\n" for pick in picks]


def _saved(variables: int, clauses: list[str]) -> tuple[Path, Path]:
    cnf, wcnf = SCRATCH / "random.cnf", SCRATCH / "random.wcnf"
    cnf.write_text(f"p cnf {variables} {len(clauses)}\n" + "".join(clauses))
    wcnf.write_text(f"p wcnf {variables} {len(clauses)}\n" + "".join(f"1 {c}" for c in clauses))
    return cnf, wcnf
