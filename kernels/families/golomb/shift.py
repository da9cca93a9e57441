"""The shift algorithm on vectors of any length: place a mark, and find where the next may go."""

from treeswarm.kernels.engine.steps import routine, step
from treeswarm.kernels.families.golomb.bits import shift_down, shift_up
from treeswarm.kernels.families.golomb.bounds import longest_gap, sum_of_unused
from treeswarm.kernels.families.golomb.state import GolombState, Records
from treeswarm.kernels.jit.bits import WORD, leading_zeros, trailing_zeros


@routine
def place(search: GolombState, depth: int, gap: int) -> None:
    """Fill in the child that puts a mark `gap` further on, within the bound."""
    child, vectors = search.levels[depth + 1], search.vectors[depth + 1]
    at = child["at"] = search.levels[depth]["at"] + gap
    gaps_left = search.last - depth - 1
    if gaps_left:
        reach = child["reach"] = shift(search.vectors[depth], vectors, gap, search.bound[0] - at)
        used = vectors[0]["used"]
        child["longest"] = min(
            longest_gap(search.table, search.last, depth + 1, at, reach, used),
            reach - sum_of_unused(used, gaps_left - 1),
        )


@step
def shift(parent: Records, child: Records, gap: int, room: int) -> int:
    """Move the vectors along to a new mark. Returns the highest free bit up to `room`.

    A later mark p clashes if p - a = c - b for marks a and b < c. With c <= a, that distance was
    used when a was placed, and `free` has carried the ban since. With c > a, the same clash reads
    p - c = a - b, which is of the first kind. So no clash is missed.
    """
    whole, lower, reach = gap // WORD, 0, 0
    for word in range(room // WORD + 1):
        vectors = child[word]
        upper = parent[word - whole]["back"] if word >= whole else 0
        fresh, lower = shift_up(upper, lower, gap), upper
        used = parent[word]["used"] | fresh
        free = shift_down(parent[word + whole + 1]["free"], parent[word + whole]["free"], gap)
        free &= ~used & ~(-2 << min(room - word * WORD, WORD - 1))
        vectors["back"], vectors["used"], vectors["free"] = fresh | (word == 0), used, free
        if free:
            reach = (word + 1) * WORD - 1 - leading_zeros(free)
    return reach


@step
def next_gap(search: GolombState, depth: int, least: int) -> int:
    """The first gap from `least` on that repeats no distance and that the bounds allow, or 0."""
    level = search.levels[depth]
    gap, longest = max(least, 1), min(level["longest"], search.bound[0] - level["at"])
    while gap <= longest:
        bits = search.vectors[depth, gap // WORD]["free"] & -1 << (gap & WORD - 1)
        gap = (gap & -WORD) + trailing_zeros(bits)
        if bits and gap <= longest:
            return gap
    return 0
