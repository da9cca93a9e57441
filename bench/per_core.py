"""Langford and Golomb: one worker against the C yardsticks, on other CPUs, and two against one."""

import functools
import os
import platform
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Final
from unittest import mock

from bench.harness import (
    Row,
    bare_time,
    doubled,
    estimate,
    run,
    search_time,
    speed_up,
    timed,
    yardstick,
)
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford

OTHER_CPUS: Final = {"AVX2": "haswell", "baseline x86-64": "x86-64"}
GOLOMB_14: Final = ("golomb", 14, "--limit", 127, "--workers", 1)


@functools.cache
def _yardstick_s(*words: object) -> float:
    return timed(yardstick(str(words[0])), *words[1:])[0]


def langford() -> Iterator[Row]:
    theirs_s = 64 * _yardstick_s("langford", 16)  # Each step in n is four times the terms.
    one_s = search_time("langford", 19, "--workers", 1)
    yield speed_up("Godfrey, n = 19, against 64 × the yardstick at n = 16", theirs_s, one_s)
    samples = {n: estimate("langford", n) for n in (19, 24, 28, 32)}
    costs = {n: found["core_hours"] / found["nodes"] for n, found in samples.items()}
    for n in 24, 28, 32:
        hours = f"{samples[n]['core_hours']:,.0f} core-hours in all"
        yield Row(
            f"Godfrey, a term at n = {n} over one at n = 19", f"{costs[n] / costs[19]:.2f}", hours
        )


def golomb() -> Iterator[Row]:
    theirs_s, ours_s = _yardstick_s("golomb", 14, 127), search_time(*GOLOMB_14, repeats=3)
    yield speed_up("Golomb, 14 marks, --limit 127, against the yardstick", theirs_s, ours_s)
    for options in (), ("--no-first-ruler",):
        free_s = search_time("golomb", 14, *options, "--workers", 1, repeats=2)
        work = " ".join(["Golomb, 14 marks, no limit, over the above", *options])
        yield Row(work, f"{free_s / ours_s:.2f}", f"{free_s:.3g} s")


def other_cpus() -> Iterator[Row]:
    """The yardsticks stay as compiled for this machine."""
    if platform.machine() not in ("x86_64", "AMD64"):
        yield Row("code for other x86 processors", "skipped", "this is none")
        return
    for name, cpu in {"this processor": "", **OTHER_CPUS}.items():
        with mock.patch.dict(
            os.environ, {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""} if cpu else {}
        ):
            godfrey_s = search_time("langford", 16, "--workers", 1, repeats=2)
            golomb_s = search_time(*GOLOMB_14, repeats=2)
        yield speed_up(f"Godfrey, n = 16, for {name}", _yardstick_s("langford", 16), godfrey_s)
        yield speed_up(f"Golomb, 14 marks, for {name}", _yardstick_s("golomb", 14, 127), golomb_s)


def middleware() -> Iterator[Row]:
    """Both run at once, so that they meet the same noise."""
    for family, words in (
        (Langford(Langford.make_problem(19)), ("langford", 19)),
        (Golomb(Golomb.make_problem(15, limit=150)), ("golomb", 15, "--limit", 150)),
    ):
        with ThreadPoolExecutor(1) as pool:
            bare = pool.submit(bare_time, family)
            node_s = search_time(*words, "--workers", 1)
        detail = f"{node_s:.3g} s against {bare.result():.3g} s"
        yield Row(
            f"{family.title()} through a node, over its bare kernel",
            f"{node_s / bare.result() - 1:+.1%}",
            detail,
        )


def two_workers() -> Iterator[Row]:
    # With the limit below the optimum, the work does not depend on who finds a ruler first.
    for name, job in (
        ("Godfrey, n = 19", ("langford", 19)),
        ("Golomb, 15 marks", ("golomb", 15, "--limit", 150)),
    ):
        yield from doubled(name, search_time(*job, "--workers", 1), *job)


def krajecki() -> Iterator[Row]:
    """The paper's two long runs, on all cores."""
    for job in ("langford", 20), ("golomb", 15, "--limit", 200, "--no-first-ruler"), ("golomb", 15):
        outcome = run(*job)
        yield Row(
            " ".join(map(str, job)), f"{outcome['stats']['seconds']:.3g} s", outcome["summary"]
        )
