"""The generic tree driver: one depth-first loop, compiled around each family's steps.

A range is searched a block at a time. `seek` moves the stack to the block, which is some
neighbouring children of one node, the *floor*. `walk` then searches below the floor with no thought
of indices. Its only bookkeeping is to mark the tally before each child that it enters, and from
those marks `locate` can tell the result of every block behind the position, wherever a slice ends.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, Final, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import LATER, Steps
from treeswarm.kernels.engine.steps import Bytes, Function, Integers, Tally, natural, routine, step
from treeswarm.kernels.jit.compiler import Compiled, Interpreted, entry_for

# Why a call returns.
SPENT: Final = 0  # The budget or the time is used up, or there is a chunk of lines.
DONE: Final = 1  # The range, or for `seek` and `walk` the block, is finished.
BUFFER_FULL: Final = 2  # The stack, the log or the lines must grow.
ARRIVED: Final = 3  # `seek` has reached the block.

MAX_CHILDREN: Final = 1 << 24
CHUNK_BYTES: Final = 1 << 20
HASH_PRIME: Final = (1 << 31) - 1

POSITION: Final = np.dtype(
    [
        ("depth", np.int64),  # of the node that the state is at; -1 before the root
        ("floor", np.int64),  # the depth of the block's node; -1 while seeking
        ("low", np.int64),  # the block's first child
        ("block", np.int64),  # how many blocks are finished
        ("significant", np.int64),  # the length of the block's prefix without trailing zeros
        ("turned", np.int64),  # whether the levels off the block's path have been left
        ("spent", np.int64),  # nodes since the cursor last took them
        ("refused", np.int64),  # how many of all the nodes spent were children that were refused
        ("allowance", np.int64),  # for `finish`
        ("log_bytes", np.int64),  # the room that a step may need in the log
        ("line_bytes", np.int64),  # and in the lines
        ("chunk_bytes", np.int64),  # of lines, after which a slice ends
        ("deadline_ns", np.int64),  # when a slice of uncompiled steps ends, whatever its budget
        ("tree_hash", np.int64),  # of the shapes of the nodes that `seek` has entered
    ]
)


class Stack(NamedTuple):
    """The path from the root to the present node, and the range being searched."""

    at: NDArray[Any]  # one POSITION
    child: Integers  # for each depth: the child being searched, or next to be
    stop: Integers  # for each depth from the floor down: the first child not to search
    children: Integers  # for each depth down to the floor
    offset: Integers  # for each depth down to the floor: the length of the node's path in bits
    row: Integers  # for each depth from the floor down: the row of `marks` for `child`
    marks: Integers  # a row for each child entered by the nodes on the stack: the tally before it
    marked: Integers  # for each row of `marks`: which child
    prefix: Bytes  # the present block's, a bit in each byte
    lengths: Integers  # of the prefix of each block of the range
    totals: Integers  # a row for each finished block: the tally after it
    depth_histogram: (
        Integers  # for each depth: the nodes spent there; empty unless a report wants it
    )


@step
def stay(state: Any, depth: int, child: int) -> None:
    """The `ascend` of a state that keeps each depth apart."""


@step
def decline(state: Any, depth: int, tally: Tally, allowance: int) -> tuple[bool, int]:
    return False, 0


@step
def shapeless(state: Any, depth: int) -> int:
    return 0


@step
def asks_each(state: Any) -> bool:
    return False


@step
def save(rows: Integers, row: int, counts: Integers, width: int) -> None:
    for column in range(width):
        rows[row * width + column] = counts[column]


@step
def restore(rows: Integers, row: int, counts: Integers, width: int) -> None:
    for column in range(width):
        counts[column] = rows[row * width + column]


@step
def mark(stack: Stack, row: int, child: int, counts: Integers, width: int) -> None:
    stack.marked[row] = child
    save(stack.marks, row, counts, width)


@step
def count_at_depth(stack: Stack, depth: int, nodes: int) -> None:
    if len(stack.depth_histogram):
        stack.depth_histogram[depth] += nodes


@step
def checked(children: int) -> int:
    if not 0 <= children <= MAX_CHILDREN:
        raise ValueError("a node must have between 0 and 2^24 children")
    return children


@routine
def follow_prefix(stack: Stack, depth: int) -> tuple[int, int, int]:
    """The children of a node that the block's prefix selects, and the bits read by then."""
    low, high, read = 0, stack.children[depth], stack.offset[depth]
    while high - low > 1 and read < stack.lengths[stack.at[0]["block"]]:
        middle = (low + high) // 2
        low, high = (middle, high) if stack.prefix[read] else (low, middle)
        read += 1
    return low, high, read


@routine
def next_block(stack: Stack) -> None:
    """Add one to the prefix. Every byte past a prefix's last 1 is kept at 0."""
    at = stack.at[0]
    bit = stack.lengths[at["block"]] - 1
    while bit >= 0 and stack.prefix[bit]:
        stack.prefix[bit] = 0
        bit -= 1
    if bit >= 0:
        stack.prefix[bit] = 1
    at["block"] += 1
    at["significant"] = bit + 1
    at["floor"] = -1
    at["turned"] = 0


def is_past(deadline_ns: int) -> bool:
    return time.perf_counter_ns() > deadline_ns


def never(deadline_ns: int) -> bool:
    return False


@functools.cache
def driver_for(steps: Steps) -> Compiled | Interpreted:
    """Build `advance(state, stack, tally, budget, seek_only) -> why` for a family."""
    children, descend, visit = steps.children, steps.descend, steps.visit
    ascend, finish, shape = steps.ascend or stay, steps.finish or decline, steps.shape or shapeless
    refuses_rest = steps.refuses_rest or asks_each
    logs, lists, width = steps.logs, steps.lists, steps.width
    as_index: Callable[[int], int] = natural if steps.compiled else int
    # numba compiles a callee again in each of its callers, so every level of calls between
    # `advance` and the family's steps would add seconds to the first run.
    spliced: Callable[[Function], Function] = (
        numba.njit(inline="always") if steps.compiled else lambda function: function
    )
    # Beside a step in Python, which may take any time, a look at the clock costs nothing.
    is_late = spliced(never if steps.compiled else is_past)

    @spliced
    def is_full(tally: Tally, log_bytes: int, line_bytes: int) -> bool:
        return (logs and tally.counts[width - 1] + log_bytes > len(tally.log)) or (
            lists and tally.counts[width - 2] + line_bytes > len(tally.lines)
        )

    @spliced
    def turn(state: Any, stack: Stack) -> None:
        # A node whose path spells the block's start belongs to the block, so it is left too, to
        # be entered and counted afresh.
        at = stack.at[0]
        while at["depth"] >= 0 and stack.offset[at["depth"]] >= at["significant"]:
            at["depth"] -= 1
            if at["depth"] >= 0:
                ascend(state, at["depth"], stack.child[at["depth"]])
        at["turned"] = 1

    @spliced
    def enter(state: Any, stack: Stack, tally: Tally, offset: int) -> None:
        at = stack.at[0]
        at["depth"] += 1
        depth = at["depth"]
        stack.offset[depth] = offset
        stack.children[depth] = checked(children(state, depth))
        seen = stack.children[depth] + shape(state, depth) % HASH_PRIME
        at["tree_hash"] = (at["tree_hash"] * 48271 + seen) % HASH_PRIME
        if offset >= at["significant"]:
            work = 1 + visit(state, depth, tally)
            at["spent"] += work
            count_at_depth(stack, depth, work)

    @spliced
    def seek(state: Any, stack: Stack, tally: Tally, budget: int) -> int:
        at = stack.at[0]
        if not at["turned"]:
            turn(state, stack)
        for _ in range(budget):
            depth, read = at["depth"], 0
            if depth + 2 > len(stack.child) or is_full(tally, at["log_bytes"], at["line_bytes"]):
                return BUFFER_FULL
            if depth >= 0:
                low, high, read = follow_prefix(stack, depth)
                if low == high:
                    return DONE
                stack.child[depth] = low
                if read == stack.lengths[at["block"]]:
                    stack.stop[depth], stack.row[depth] = high, 0
                    at["floor"], at["low"] = depth, low
                    mark(stack, 0, low, tally.counts, width)
                    return ARRIVED
                if not descend(state, depth, low):
                    return DONE
            enter(state, stack, tally, read)
            if is_late(at["deadline_ns"]) and stack.children[at["depth"]]:
                break
        return SPENT

    @spliced
    def walk(state: Any, stack: Stack, tally: Tally, budget: int) -> int:
        at = stack.at[0]
        depth, floor, spent, refused = at["depth"], at["floor"], at["spent"], at["refused"]
        child, stop, row = stack.child[depth], stack.stop[depth], stack.row[depth]
        deepest, last_row = len(stack.child) - 1, len(stack.marked) - 1
        allowance, log_bytes, line_bytes = at["allowance"], at["log_bytes"], at["line_bytes"]
        chunk_bytes, deadline_ns, why = at["chunk_bytes"], at["deadline_ns"], BUFFER_FULL
        while True:
            if child == stop:
                if depth == floor:
                    why = DONE
                    break
                depth = as_index(depth - 1)
                child, stop = stack.child[depth], stack.stop[depth]
                ascend(state, depth, as_index(child))
                child, row = child + 1, stack.row[depth] + 1
                continue
            if depth == deepest or row == last_row or is_full(tally, log_bytes, line_bytes):
                break
            if spent >= budget or (lists and spent and tally.counts[width - 2] >= chunk_bytes):
                why = SPENT
                break
            if is_late(deadline_ns) and spent:
                why = SPENT
                break
            # Most children are refused, so a run of them has a loop without the checks above.
            before, first, end = spent, child, min(stop, child + budget - spent)
            while True:
                went = descend(state, as_index(depth), as_index(child))
                if went:
                    break
                child += 1
                if child == end or is_late(deadline_ns) or refuses_rest(state):
                    break
            spent += child - first
            refused += child - first
            if went:
                mark(stack, as_index(row), child, tally.counts, width)
                finished, work = finish(state, depth + 1, tally, allowance)
                spent += 1 + work
                if finished != 1 and work:
                    restore(stack.marks, row, tally.counts, width)
                if finished == LATER:
                    ascend(state, depth, child)
                    count_at_depth(stack, depth + 1, spent - before)
                    why = SPENT
                    break
                if not finished:
                    below = checked(children(state, depth + 1))
                    spent += visit(state, depth + 1, tally)
                    if below:
                        count_at_depth(stack, depth + 1, spent - before)
                        stack.child[depth], stack.stop[depth], stack.row[depth] = child, stop, row
                        depth, row, child, stop = depth + 1, row + 1, 0, below
                        continue
                ascend(state, depth, child)
                child, row = child + 1, row + 1
            elif refuses_rest(state):
                child = stop
            count_at_depth(stack, depth + 1, spent - before)
        mark(stack, row, child, tally.counts, width)
        stack.child[depth], stack.stop[depth], stack.row[depth] = child, stop, row
        at["depth"], at["spent"], at["refused"] = depth, spent, refused
        return why

    def advance(state: Any, stack: Stack, tally: Tally, budget: int, seek_only: bool) -> int:
        at = stack.at[0]
        while at["block"] < len(stack.lengths):
            why = ARRIVED if at["floor"] >= 0 else seek(state, stack, tally, budget)
            if seek_only and why != BUFFER_FULL:
                return SPENT
            if why == ARRIVED:
                why = walk(state, stack, tally, budget)
            if why != DONE:
                return why
            save(stack.totals, at["block"], tally.counts, width)
            next_block(stack)
        return DONE

    return entry_for(advance, steps)


def locate(stack: Stack, width: int, path: Bytes, totals: Integers) -> tuple[int, int]:
    """Spell the position below the floor, and copy out the tally after each block behind it.

    Returns how many bits and how many rows it wrote. It also fills in `children` and `offset`
    below the floor, which `walk` leaves out, so that `seek` can take over the whole stack.
    """
    at = stack.at[0]
    bits = rows = row = 0
    for depth in range(at["floor"], at["depth"] + 1):
        low, high = at["low"], stack.stop[depth]
        if depth > at["floor"]:
            low, stack.children[depth] = 0, high
            stack.offset[depth] = stack.lengths[at["block"]] + bits
        while high - low > 1:
            middle = (low + high) // 2
            path[bits] = stack.child[depth] >= middle
            if path[bits]:
                while stack.marked[row] < middle:  # A refused child has added nothing.
                    row += 1
                for column in range(width):
                    totals[rows * width + column] = stack.marks[row * width + column]
                low, rows = middle, rows + 1
            else:
                high = middle
            bits += 1
        row = stack.row[depth] + 1
    return bits, rows


compiled_locate: Final = Compiled(locate)
