"""UTS for speed and for stealing, and Galton-Watson trees against Avis and Jordan's formula (1)."""

import csv
import math
import shutil
from collections.abc import Iterator
from typing import Final

from bench import plots
from bench.harness import SCRATCH, Row, doubled, run, search_time, speed_up, timed
from treeswarm.kernels.families.galton_watson.laws import NAMED, Law, law_named

REFERENCE: Final = "uts-seq"  # the benchmark's own sequential program
T1L: Final = "-t 1 -a 3 -d 13 -b 4 -r 29"
SIZE: Final = 10**7 + 1  # Odd, for the full binary tree.
BUDGET: Final = 5_000


def uts() -> Iterator[Row]:
    outcome = run("uts", "T1L", "--workers", 1)
    ours_s = outcome["stats"]["seconds"]
    yield Row(
        "UTS T1L, one worker", f"{outcome['result']['count'] / ours_s / 1e6:.3g} million nodes/s"
    )
    if shutil.which(REFERENCE) is None:
        yield Row("UTS T1L against the reference", "skipped", f"{REFERENCE} is not installed")
        return
    yield speed_up("UTS T1L, against the reference", timed(REFERENCE, *T1L.split())[0], ours_s)


def two_workers() -> Iterator[Row]:
    yield from doubled("UTS T3L", search_time("uts", "T3L", "--workers", 1), "uts", "T3L")


def returned_subproblems() -> Iterator[Row]:
    laws = sorted([*NAMED, law_named("3-ary"), law_named("10-ary")], key=lambda law: law.variance)
    measured, predicted = [], []
    for law in laws:
        measured.append(_returned(law))
        predicted.append(SIZE * math.sqrt(math.pi * law.variance / (8 * BUDGET)))
        yield Row(
            f"{law.name} tree of {SIZE:,}, budget {BUDGET:,}: subproblems against formula (1)",
            f"{measured[-1] / predicted[-1] - 1:+.1%}",
            f"{measured[-1]:,} against {predicted[-1]:,.0f}",
        )
    variances = [float(law.variance) for law in laws]
    series = {"measured": list(map(float, measured)), "formula (1)": predicted}
    yield plots.lines(
        "galton-watson", "variance of the offspring law", "returned subproblems", variances, series
    )


def _returned(law: Law) -> int:
    fixed = ("--schedule", "budget", "--max-depth", 0, "--scale", 1, "--max-nodes", BUDGET)
    report = SCRATCH / "report"
    run("galton-watson", SIZE, "--offspring", law.name, *fixed, "--report", report)
    (row,) = csv.DictReader((report / "tasks.csv").read_text().splitlines())
    return int(row["generated"]) - 1  # The root was never returned.
