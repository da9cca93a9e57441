"""The generic driver, on trees small enough to list every node with its index."""

import dataclasses
import random
from typing import NamedTuple

import numpy as np
import pytest

from treeswarm.kernels.contract import LATER, Kernel, Steps
from treeswarm.kernels.engine.cursor import Cursor, tree_hash
from treeswarm.kernels.engine.driver import CHUNK_BYTES
from treeswarm.kernels.engine.output import (
    NUMBER_BYTES,
    end_line,
    keep_lines,
    lines_end,
    put_number,
)
from treeswarm.kernels.engine.steps import record, step
from treeswarm.p2p.index import END, WHOLE, Range, block_range, blocks, child_bits, cut_by_size


class Table(NamedTuple):
    """An explicit tree. `path` is a stack that must be undone, so a wrong `ascend` shows."""

    first: np.ndarray
    size: np.ndarray
    refused: np.ndarray
    path: np.ndarray
    top: np.ndarray
    assisted: np.ndarray  # the node that waits for help, and the last that had it


@step
def children(table, depth):
    return table.size[table.path[table.top[0]]]


@step
def descend(table, depth, child):
    node = table.first[table.path[table.top[0]]] + child
    if table.refused[node]:
        return False
    table.top[0] += 1
    table.path[table.top[0]] = node
    return True


@step
def ascend(table, depth, child):
    table.top[0] -= 1


@step
def visit(table, depth, tally):
    node = table.path[table.top[0]]
    tally.counts[0] += 1
    tally.counts[1] += depth
    record(tally, node % 251)
    start = lines_end(tally)
    keep_lines(tally, end_line(tally.lines, start, put_number(tally.lines, start, -node)))
    return 0


@step
def finish(table, depth, tally, allowance):
    visit(table, depth, tally)
    node = table.path[table.top[0]]
    if node < 150 and node % 5 == 0 and table.assisted[1] != node:
        table.assisted[0] = node
        return LATER, 1
    return (1 if children(table, depth) == 0 else 0), 1


class Explicit(Kernel):
    steps = Steps(children, descend, visit, ascend, finish, counters=2, logs=True, lists=True)
    log_bytes, line_bytes = 1, NUMBER_BYTES

    def __init__(self, size, refused=()):
        self.size = np.array(size)
        self.first = np.cumsum(self.size) - self.size + 1
        self.refused = np.isin(np.arange(len(size)), refused)

    def root(self):
        path, top = np.zeros(len(self.size), np.int64), np.zeros(1, np.int64)
        return Table(self.first, self.size, self.refused, path, top, np.zeros(2, np.int64))

    def assist(self, table):
        table.assisted[1] = table.assisted[0]
        return 0

    def result(self, counts, log):
        return (*counts, log)

    def nodes(self, node=0, path="", depth=0):
        yield path.rstrip("0"), node, depth
        for child in range(self.size[node]):
            if not self.refused[self.first[node] + child]:
                bits = child_bits(child, self.size[node])
                yield from self.nodes(self.first[node] + child, path + bits, depth + 1)


def random_tree(rng):
    size, waiting = [], 1
    while waiting:
        size.append(rng.choice([0, 0, 1, 1, 2, 3, 7]) if len(size) < 150 else 0)
        waiting += size[-1] - 1
    return Explicit(size, [node for node in range(1, len(size)) if rng.random() < 0.1])


def true_result(nodes, block):
    start, end = block_range(block)
    inside = [(node, depth) for index, node, depth in nodes if start <= index < end]
    return len(inside), sum(depth for _, depth in inside), bytes(node % 251 for node, _ in inside)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_every_reported_block_holds_exactly_the_nodes_at_its_indices(seed, compiled):
    rng = random.Random(seed)
    tree = random_tree(rng)
    tree.steps = dataclasses.replace(tree.steps, compiled=compiled)
    nodes = list(tree.nodes())
    cuts = {"".join(rng.choices("01", k=rng.randrange(20))).rstrip("0") for _ in range(4)}
    points = sorted({"", END, *cuts})
    pending, covered = list(map(Range, points, points[1:])), []
    while pending:
        cursor = Cursor(tree, pending.pop())
        while cursor.range.start != cursor.range.end:
            cursor.advance(rng.randint(1, 6))
            if rng.random() < 0.4:
                continue
            if piece := cursor.finished():
                assert list(piece.results) == [true_result(nodes, b) for b in blocks(piece.range)]
                inside = [
                    -node for at, node, _ in nodes if piece.range.start <= at < piece.range.end
                ]
                assert list(map(int, piece.lines.splitlines())) == inside
                covered.append(piece.range)
            if not cursor.done and rng.random() < 0.15:
                pending.append(Range(cut_by_size(cursor.range), cursor.range.end))
                cursor.shorten(pending[-1].start)
    starts, ends = zip(*sorted(covered), strict=True)
    assert (*starts, END) == ("", *ends)


def count_with_one_steal(tree):
    victim = Cursor(tree, WHOLE)
    victim.advance(30_000)
    first = victim.finished()
    thief = Cursor(tree, victim.range)
    while not thief.done:
        thief.advance(10_000)
    pieces = filter(None, [first, thief.finished()])
    return sum(result[0] for piece in pieces for result in piece.results)


def test_a_tree_50_000_levels_deep_is_counted():
    assert count_with_one_steal(Explicit([2] + [0, 2] * 50_000 + [0, 0])) == 100_003


def test_a_node_with_100_000_children_is_counted():
    assert count_with_one_steal(Explicit([100_000] + [0] * 100_000)) == 100_001


def test_a_slice_ends_at_a_chunk_of_lines():
    cursor = Cursor(Explicit([300_000] + [0] * 300_000), WHOLE)

    for _ in range(40):  # The first few nodes end a slice each.
        cursor.advance(0 if cursor.has_chunk else 10**9)

    assert cursor.has_chunk
    assert CHUNK_BYTES <= len(cursor.finished().lines) < CHUNK_BYTES + NUMBER_BYTES


def test_the_digest_tells_trees_apart():
    one, other = Explicit([2, 0, 2, 0, 0]), Explicit([2, 0, 3, 0, 0, 0])
    assert tree_hash(one, "11") == tree_hash(one, "11") != tree_hash(other, "11")
