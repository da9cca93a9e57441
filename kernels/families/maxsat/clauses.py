"""A formula cleaned for searching: no idle variable, repeated literal or clause that cannot cost.

The variables that remain are numbered from 0, and variable v has the literals 2v and, negated,
2v + 1.
"""

from typing import Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.engine.steps import Integers
from treeswarm.kernels.formats.cnf.formula import HARD, Formula

Numbers: TypeAlias = NDArray[np.int32]

VOTE_BITS: Final = 10
LITERAL_BITS: Final = 31


class Clauses(NamedTuple):
    literals: Numbers
    starts: Integers  # of each clause in `literals`, and of one more
    weights: Integers  # positive, or HARD
    votes: Numbers  # the weights cut down to a few bits, for heuristics to add and multiply
    firsts: Integers  # for each literal, and one more: how often the lesser literals occur


class Cleaned(NamedTuple):
    clauses: Clauses
    names: Integers  # for each variable: its number in the formula, less one
    sunk_cost: int  # of the empty soft clauses
    has_empty_hard_clause: bool


def cleaned(formula: Formula) -> Cleaned:
    """The formula must have a weight for each clause."""
    owners, literals = _distinct_literals(formula)
    weights = formula.weights
    is_empty = np.bincount(owners, minlength=len(weights)) == 0
    matters = ~is_empty & (weights != 0)
    is_opposed = (owners[1:] == owners[:-1]) & (literals[1:] == literals[:-1] ^ 1)
    matters[owners[1:][is_opposed]] = False
    owners, literals = owners[matters[owners]], literals[matters[owners]]

    occurs = np.zeros(formula.variables, np.bool_)
    occurs[literals >> 1] = True
    names = np.flatnonzero(occurs)
    literals = 2 * (np.cumsum(occurs, dtype=np.int32) - 1)[literals >> 1] + (literals & 1)
    clauses = Clauses(
        literals=literals,
        starts=_offsets(np.bincount(owners, minlength=len(weights))[matters]),
        weights=weights[matters],
        votes=_votes(weights[matters]),
        firsts=_offsets(np.bincount(literals, minlength=2 * len(names))),
    )
    lost = weights[is_empty]
    return Cleaned(clauses, names, int(lost[lost != HARD].sum()), bool((lost == HARD).any()))


def _distinct_literals(formula: Formula) -> tuple[Numbers, Numbers]:
    """The clause and the literal of each occurrence, sorted by both."""
    is_end = formula.literals == 0
    signed = formula.literals[~is_end]
    keys = np.cumsum(is_end, dtype=np.int64)[~is_end] << LITERAL_BITS
    keys |= 2 * (np.abs(signed) - 1) + (signed < 0)
    keys.sort()
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return (keys >> LITERAL_BITS).astype(np.int32), (keys % (1 << LITERAL_BITS)).astype(np.int32)


def _offsets(sizes: Integers) -> Integers:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes, dtype=np.int64)])


def _votes(weights: Integers) -> Numbers:
    heaviest = int(weights.max(initial=1))
    shift = max(heaviest.bit_length() - VOTE_BITS, 0)
    votes = np.where(weights == HARD, heaviest >> shift, np.maximum(weights >> shift, 1))
    return votes.astype(np.int32)
