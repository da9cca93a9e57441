"""A formula indexed for propagation: for each literal, the clauses that hold it.

Variable v is the literal 2v + 2, and its negation 2v + 3. The four codes below those are stand-ins,
so that every clause, seen from one of its literals, can be written as a pair of others.
"""

from typing import Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import natural
from treeswarm.kernels.formats.cnf.formula import Formula
from treeswarm.kernels.jit.compiler import Compiled

Numbers: TypeAlias = NDArray[np.int32]

NEVER: Final = 0  # Always false. It fills the pair of a binary clause.
SEVERAL: Final = 1  # Always free, as are 2 and 3. A pair of them is 3, 4, or more other literals.
FIRST_LITERAL: Final = 4


class Clauses(NamedTuple):
    """Short clauses have two or three literals, and long ones more."""

    pair_starts: Numbers  # for each literal: where its pairs start
    pairs: Numbers  # the other two literals of each short clause, side by side
    long_starts: Numbers  # for each literal: where its `longs` start
    longs: Numbers  # the numbers of long clauses
    starts: Numbers  # for each long clause: where its `literals` start
    literals: Numbers
    order: Numbers  # the positive literal of each variable in use, the busiest first


def code_of(dimacs: int) -> int:
    return 2 * abs(dimacs) + 2 + (dimacs < 0)


def dimacs_of(code: int) -> int:
    return 1 - code // 2 if code & 1 else code // 2 - 1


def indexed(formula: Formula) -> tuple[Clauses, Numbers]:
    """The index, and the unit clauses, among which an empty clause is NEVER."""
    codes = FIRST_LITERAL + 2 * formula.variables
    literals = np.empty(len(formula.literals), np.int32)
    starts = np.zeros(formula.clauses + 1, np.int32)
    seen, in_short, in_long = (np.zeros(codes + 1, np.int32) for _ in range(3))
    source = np.require(formula.literals, np.int32, ["C", "A", "W"])
    starts = starts[: _tidy(source, seen, starts, literals, in_short, in_long) + 1]
    del source, seen

    sizes = np.diff(starts)
    units = np.append(literals[starts[:-1][sizes == 1]], np.full(int(0 in sizes), NEVER, np.int32))
    pair_starts, long_starts = in_short.cumsum(dtype=np.int32), in_long.cumsum(dtype=np.int32)
    clauses = Clauses(
        pair_starts=pair_starts,
        pairs=np.empty(2 * int(pair_starts[-1]), np.int32),
        long_starts=long_starts,
        longs=np.empty(long_starts[-1], np.int32),
        starts=np.append(np.int32(0), sizes[sizes > 3].cumsum(dtype=np.int32)),
        literals=np.empty(long_starts[-1], np.int32),
        order=_busiest_first((in_short + in_long)[:-1].astype(np.int64)),
    )
    _distribute(starts, literals, clauses)
    return clauses, units


def _busiest_first(occurrences: NDArray[np.int64]) -> Numbers:
    business = (occurrences[::2] + 1) * (occurrences[1::2] + 1)
    used = np.flatnonzero(business > 1)
    return (2 * used[np.argsort(-business[used], kind="stable")]).astype(np.int32)


@Compiled
def _tidy(
    source: Numbers,
    seen: Numbers,
    starts: Numbers,
    literals: Numbers,
    in_short: Numbers,
    in_long: Numbers,
) -> int:
    """Drop repeated literals and tautologies, and count occurrences. Returns the clauses kept."""
    kept = end = 0
    stamp, is_tautology = 1, False
    for dimacs in source:
        if dimacs:
            literal = natural(2 * abs(dimacs) + 2 + (dimacs < 0))
            is_tautology |= seen[literal ^ 1] == stamp
            literals[end] = literal
            end += seen[literal] != stamp
            seen[literal] = stamp
            continue
        if is_tautology:
            end = starts[kept]
        else:
            size = end - starts[kept]
            for at in range(starts[kept], end):
                in_short[literals[at]] += 1 < size <= 3
                in_long[literals[at]] += size > 3
            kept += 1
            starts[kept] = end
        stamp, is_tautology = stamp + 1, False
    return kept


@Compiled
def _distribute(starts: Numbers, literals: Numbers, clauses: Clauses) -> None:
    """Fill each literal's lists from the back, which turns their ends into their starts."""
    longs = 0
    for clause in range(len(starts) - 1):
        start, size = starts[clause], starts[clause + 1] - starts[clause]
        for place in range(size if size > 1 else 0):
            literal = literals[start + place]
            if size > 3:
                clauses.long_starts[literal] -= 1
                clauses.longs[clauses.long_starts[literal]] = longs
                clauses.literals[clauses.starts[longs] + place] = literal
            else:
                clauses.pair_starts[literal] -= 1
                at = 2 * clauses.pair_starts[literal]
                clauses.pairs[at] = literals[start + (place == 0)]
                clauses.pairs[at + 1] = literals[start + 2 - (place == 2)] if size == 3 else NEVER
        longs += size > 3
