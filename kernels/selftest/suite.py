"""The whole self-test, in the words of the family's author."""

import logging
import random
import time
from typing import Final, NamedTuple

from treeswarm.kernels.contract import Family, Kernel, Problem
from treeswarm.kernels.selftest import splits
from treeswarm.kernels.selftest.bounds import check_bound
from treeswarm.kernels.selftest.fault import FaultError
from treeswarm.kernels.selftest.uncompiled import Comparison
from treeswarm.kernels.selftest.walks import Walks
from treeswarm.kernels.selftest.workers import compare_workers
from treeswarm.kernels.user.base import LegacySearch, ReverseSearch, Search, defines, prunes_levels
from treeswarm.kernels.user.family import UserFamily
from treeswarm.kernels.user.kernel import CompiledKernel
from treeswarm.p2p.index import WHOLE

MAX_SPLIT_RUNS: Final = 20

_VISIT: Final = {"visit": "is_solution` or `value", "merge": "shared"}
_OWN_NAMES: Final[dict[type[Search], dict[str, str]]] = {
    LegacySearch: dict.fromkeys(("children", "descend", "ascend", "visit"), "search"),
    ReverseSearch: _VISIT
    | {"children": "degree", "descend": "adjacent` or `parent", "ascend": "parent"},
    Search: _VISIT,
}

log = logging.getLogger("treeswarm")


class Verdict(NamedTuple):
    fault: str | None
    moves: int = 0
    nodes: int = 0
    split_runs: int = 0
    is_whole: bool = False
    compared: int = 0  # Compiled steps that agreed with plain Python.


def self_test(kind: type[Family], problem: Problem, seconds: float, seed: int) -> Verdict:
    """Test for about so much processor time, compiling aside. Raises InputError."""
    family = kind(problem)
    try:
        return _self_test(family, seconds, random.Random(seed))
    except FaultError as fault:
        return Verdict(f"`{_own_names(family).get(fault.step, fault.step)}` {fault}")


def _self_test(family: Family, seconds: float, rng: random.Random) -> Verdict:
    kernel = family.kernel()
    kernel.reuses_calls = False
    user = family if isinstance(family, UserFamily) else None
    if user:
        _ = user.stepwise  # Compiled now, or the first witness would use up the walks' time.
    walks = Walks(family, kernel, rng)
    walks.run(seconds / 4)
    try:
        compared = _compare_with_python(family, kernel, seconds / 8, rng)
        if user and user.optimises and defines(user.search_class, "bound"):
            check_bound(user.stepwise, user.sign, prunes_levels(user.search_class), seconds / 6)
        first = splits.straight(family, kernel, seconds=seconds / 10)
        if user and first:
            compare_workers(user, kernel, first, rng)
        runs, deadline = 0, time.thread_time() + seconds / 3
        while first and runs < MAX_SPLIT_RUNS and (not runs or time.thread_time() < deadline):
            splits.compare(family, kernel, first, rng)
            runs += 1
    except (ArithmeticError, LookupError, ValueError) as error:
        cause = f"raised {type(error).__name__}: {error}"
        if kernel.steps.finish:
            raise FaultError("finish", f"or another step {cause}") from None
        walks.run(seconds)  # Only a walk can tell which.
        raise FaultError("descend", f"or another step {cause}") from None
    _name_costly_lines(kernel)
    nodes, is_whole = (first.nodes, first.range == WHOLE) if first else (0, False)
    return Verdict(None, walks.moves, nodes, runs, is_whole, compared)


def _compare_with_python(family: Family, kernel: Kernel, seconds: float, rng: random.Random) -> int:
    """Returns how many steps agreed."""
    if not (isinstance(family, UserFamily) and family.compiled):
        return 0
    comparison = Comparison(family, kernel, rng)
    comparison.run(seconds)
    if comparison.obstacle:
        log.warning("not all steps were compared with plain Python: %s", comparison.obstacle)
    return comparison.calls


def _name_costly_lines(kernel: Kernel) -> None:
    for line in kernel.costly_lines() if isinstance(kernel, CompiledKernel) else ():
        log.warning("%s", line)


def _own_names(family: Family) -> dict[str, str]:
    if not isinstance(family, UserFamily):
        return {}
    return next(n for base, n in _OWN_NAMES.items() if issubclass(family.search_class, base))
