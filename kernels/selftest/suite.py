"""The whole self-test, in the words of the family's author."""

import math
import random
import time
from typing import Any, Final, NamedTuple

from treeswarm.kernels.contract import Family, Problem
from treeswarm.kernels.selftest import splits
from treeswarm.kernels.selftest.fault import FaultError
from treeswarm.kernels.selftest.walks import Walks
from treeswarm.kernels.user.base import LegacySearch, ReverseSearch, Search, defines
from treeswarm.kernels.user.family import UserFamily, family_for
from treeswarm.p2p.index import WHOLE

MAX_SPLIT_RUNS: Final = 20

_VISIT: Final = {"visit": "is_solution` or `value", "merge": "shared"}
_OWN_NAMES: Final[dict[type[Search], dict[str, str]]] = {
    LegacySearch: dict.fromkeys(("children", "descend", "ascend", "visit"), "search"),
    ReverseSearch: _VISIT
    | {"children": "degree", "descend": "adjacent` or `parent", "ascend": "parent"},
    Search: _VISIT,
}


class Verdict(NamedTuple):
    fault: str | None
    moves: int = 0
    nodes: int = 0
    split_runs: int = 0
    is_whole: bool = False


def self_test(kind: type[Family], problem: Problem, seconds: float, seed: int) -> Verdict:
    """Test for about so much processor time, compiling aside. Raises InputError."""
    family = kind(problem)
    try:
        return _self_test(family, problem, seconds, random.Random(seed))
    except FaultError as fault:
        return Verdict(f"`{_own_names(family).get(fault.step, fault.step)}` {fault}")


def _self_test(family: Family, problem: Problem, seconds: float, rng: random.Random) -> Verdict:
    kernel = family.kernel()
    kernel.reuses_calls = False
    walks = Walks(family, kernel, rng)
    walks.run(seconds / 3)
    try:
        if isinstance(family, UserFamily) and family.optimises:
            _check_bound(family, problem, seconds / 10)
        first = splits.straight(family, kernel, seconds=seconds / 10)
        runs, deadline = 0, time.thread_time() + seconds / 2
        while first and runs < MAX_SPLIT_RUNS and (not runs or time.thread_time() < deadline):
            splits.compare(family, kernel, first, rng)
            runs += 1
    except (ArithmeticError, LookupError, ValueError) as error:
        cause = f"raised {type(error).__name__}: {error}"
        if kernel.steps.finish:
            raise FaultError("finish", f"or another step {cause}") from None
        walks.run(seconds)  # Only a walk can tell which.
        raise FaultError("descend", f"or another step {cause}") from None
    nodes, is_whole = (first.nodes, first.range == WHOLE) if first else (0, False)
    return Verdict(None, walks.moves, nodes, runs, is_whole)


def _check_bound(family: UserFamily, problem: Problem, seconds: float) -> None:
    """A search with the user's bound must find as good a solution as one without."""
    if not defines(family.search_class, "bound"):
        return
    hopeful = -family.sign * math.inf

    def bound(self: Any, node: Any) -> float:
        return hopeful

    unpruned_class = type(family.search_class.__name__, (family.search_class,), {"bound": bound})
    unpruned = family_for(unpruned_class)(problem)
    full = splits.straight(unpruned, unpruned.kernel(), seconds=seconds)
    pruned = full and splits.straight(family, family.kernel(), full.range)
    if full and pruned and not splits.agree(family, full, pruned):
        with_it, without = (splits.shown(family, outcome) for outcome in (pruned, full))
        raise FaultError(
            "bound", f"cuts off better solutions: {with_it} with it, {without} without"
        )


def _own_names(family: Family) -> dict[str, str]:
    if not isinstance(family, UserFamily):
        return {}
    return next(n for base, n in _OWN_NAMES.items() if issubclass(family.search_class, base))
