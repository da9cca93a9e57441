"""How long the next gap can be, in a ruler that is still wanted."""

from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.families.golomb.table import Table, least_span
from treeswarm.kernels.jit.bits import trailing_zeros


@step
def longest_gap(table: Table, last: int, depth: int, at: int, reach: int, used: int) -> int:
    """The bound on the gap after the mark at `at`, if the ruler ends within `reach` of it.

    The later gaps need room. And of a ruler and its mirror, only the one whose middle lies left
    of its centre is wanted: marks[left] + marks[right] < length, for the middle mark or pair.
    """
    longest = reach - least_span(table, last - depth - 1, used)
    left, right = last >> 1, (last + 1) >> 1
    if depth < left:
        half = (at + reach - 1 - (right - left)) >> 1
        return min(longest, half - at - least_span(table, left - depth - 1, used))
    if depth < right:
        return min(longest, reach - at - 1)
    return longest


@step
def sum_of_unused(used: int, gaps: int) -> int:
    """The least length of this many gaps, in any order, for they all differ and are unused."""
    total, unused = 0, ~used & -2
    while gaps > 0:
        total += trailing_zeros(unused)
        unused &= unused - 1
        gaps -= 1
    return total
