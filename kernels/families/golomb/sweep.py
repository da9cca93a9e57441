"""The inner loop: rule out a subtree that fits in two words, a batch of nodes at a time.

A depth-first loop mispredicts a branch at nearly every node. This one turns a batch of nodes into
a batch of their children with no branch but the loop's own, and the processor overlaps several.
Batches keep their order and the deepest goes first, so all before its next node is ruled out.

Vectors are cut short here, which can hide a clash but never invent one. So a sweep may refute,
but never accepts: at anything that looks like a ruler it stops, and the full vectors decide.
"""

from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.families.golomb.bits import highest_of_pair, shift_down, unsigned, up_to
from treeswarm.kernels.families.golomb.bounds import longest_gap, sum_of_unused
from treeswarm.kernels.families.golomb.state import BATCH, GolombState, Record, Records
from treeswarm.kernels.jit.bits import WORD, trailing_zeros


@step
def fits_sweep(reach: int, used: int, gaps: int) -> bool:
    """Whether the rest of the ruler lies within two words, and each of its gaps within one."""
    return reach < 2 * WORD and reach - sum_of_unused(used, gaps - 1) < WORD


@step
def sweep(search: GolombState, top: int, allowance: int) -> tuple[bool, int]:
    """Whether the node at `top` leads to no ruler, and the nodes spent. If unsure, set `resume`."""
    low, high = search.vectors[top, 0], search.vectors[top, 1]
    load(search.levels[top], low, high, search.nodes[top, 0])
    depth, spent = top, 0
    while depth >= top:
        level = search.levels[depth]
        if level["next"] == level["size"]:
            depth -= 1
        elif depth + 1 == search.last or spent >= allowance:
            note_position(search.levels, search.nodes, top, depth)
            return False, spent
        else:
            spent += expand(search, depth, high["used"])
            depth += 1
    return True, spent


@step
def load(level: Record, low: Record, high: Record, node: Record) -> None:
    """Make a batch of one node, from its level and the first two words of its vectors."""
    node["at"], node["back"], node["used"] = level["at"], low["back"], low["used"]
    node["near"], node["far"] = low["free"], high["free"] if level["reach"] >= WORD else 0
    node["gaps"] = low["free"] & up_to(level["longest"])
    level["next"], level["size"] = 0, node["gaps"] != 0


@step
def expand(search: GolombState, depth: int, far_used: int) -> int:
    """Fill the next depth's batch with children that have children. Returns how many it tried."""
    level, below = search.levels[depth], search.levels[depth + 1]
    parents, children = search.nodes[depth], search.nodes[depth + 1]
    number, size, kept, tried = level["next"], level["size"], 0, 0
    parent = parents[unsigned(number)]
    gaps = parent["gaps"]
    while number < size and kept < BATCH:
        child = children[unsigned(kept)]
        reach = derive(parent, trailing_zeros(gaps), far_used, child)
        longest = longest_gap(
            search.table, search.last, depth + 1, child["at"], reach, child["used"]
        )
        child["gaps"], child["parent"] = child["near"] & up_to(longest), number
        kept += child["gaps"] != 0  # A dead child is overwritten by the next.
        tried += 1

        gaps &= gaps - 1
        exhausted = gaps == 0
        number += exhausted
        parent = parents[unsigned(number)]
        gaps |= parent["gaps"] * exhausted
    parent["gaps"], level["next"] = gaps, number
    below["next"], below["size"] = 0, kept
    return tried


@step
def derive(parent: Record, gap: int, far_used: int, child: Record) -> int:
    """`shift.shift` on short vectors. Of the long distances, it knows those used at the top."""
    fresh = parent["back"] << gap
    used = parent["used"] | fresh
    near = shift_down(parent["far"], parent["near"], gap) & ~used
    far = shift_down(0, parent["far"], gap) & ~far_used
    child["at"], child["back"], child["used"] = parent["at"] + gap, fresh | 1, used
    child["near"], child["far"] = near, far
    return highest_of_pair(far, near)


@step
def note_position(levels: Records, nodes: Records, top: int, depth: int) -> None:
    """Set `resume` to the path from `top` to the next child of the batch at `depth`."""
    level = levels[depth]
    node = nodes[depth, level["next"]]
    level["resume"], levels[depth + 1]["resume"] = trailing_zeros(node["gaps"]), 0
    while depth > top:
        depth -= 1
        parent = nodes[depth, node["parent"]]
        levels[depth]["resume"], node = node["at"] - parent["at"], parent
