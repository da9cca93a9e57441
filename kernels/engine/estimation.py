"""Estimating a tree's size, and where its work lies, from a small sample of its blocks.

This is stochastic enumeration (Rubinstein, after Knuth), on blocks rather than nodes, so it needs
only a cursor. A block that a short search finishes is counted, and any other is halved. When
there are too many, an even selection stands for all, each weighted by those it replaces.
"""

import bisect
import itertools
import math
import random
import statistics
import time
from collections import Counter
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.contract import Data, Family, Kernel
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.p2p.index import WHOLE, Block, block_range, fraction

PROBE_S: Final = 0.0005
SLICE_S: Final = 0.01
PASSES: Final = 3
FIRST_PASS_S: Final = 1.5  # It may overrun by this much, since a part of a pass is far too low.
QUANTILES: Final = 128
LONGEST_BLOCK: Final = 900  # Past this a weight could overflow a float.
RATE_ERROR: Final = 1.25  # A few slices tell the rate no better than this factor.


class Piece(NamedTuple):
    block: Block
    weight: float  # How many such blocks it stands for; or, once counted, how many nodes.


class Probe(NamedTuple):
    nodes: int
    reach: float  # The share of the block's indices that it got through.


@dataclass(frozen=True)
class Estimate:
    nodes: float
    nodes_per_s: float
    error: float  # The factor by which the time may be off, either way.
    quantiles: tuple[float, ...]  # The fractions of the index before which 0, 1/128, … of it lies.


class Sampler:
    def __init__(self, family: Family, kernel: Kernel, knowledge: Data, seed: int = 0) -> None:
        self._family = family
        self._kernel = kernel
        self._knowledge = knowledge
        self._rng = random.Random(seed)
        self._probe_nodes = 1
        self._probes: dict[Block, Probe] = {}

    def estimate(self, seconds: float) -> Estimate:
        """Sample for about that much processor time."""
        self._compile()
        deadline = time.thread_time() + 0.85 * seconds
        last_moment = deadline + 0.65 * seconds
        self._probe_nodes = max(1, int(self._rate([""], seconds / 20) * PROBE_S))
        passes: list[tuple[int, list[Piece]]] = []
        size, began = 4, 0.0
        while not passes or (left_s := deadline - time.thread_time()) > 0:
            if passes:
                turn_s = min(left_s, seconds / PASSES)
                size = max(4, min(8 * size, int(size * turn_s / (time.thread_time() - began))))
            began = time.thread_time() - 1e-6
            pieces, exact = self._pass(size, last_moment + (0 if passes else FIRST_PASS_S))
            if passes and time.thread_time() > last_moment:
                break
            passes = [(size, pieces)] * 2 if exact else [*passes, (size, pieces)]
            if exact:
                break
        return self._summarise(passes, seconds / 10)

    def _compile(self) -> None:
        """The first cursor may take seconds to compile, which would leave no time to sample."""
        cursor = Cursor(self._kernel, WHOLE)
        self._advance(cursor, 1)
        cursor.finished()

    def _pass(self, size: int, last_moment: float) -> tuple[list[Piece], bool]:
        """Counted pieces that add up to an estimate; and whether nothing was left out.

        If time runs out, as it does in a very deep tree, they add up to too little.
        """
        counted: list[Piece] = []
        exact, pending = True, [Piece("", 1.0)]
        while pending:
            probes = [(piece, self._probe(piece.block)) for piece in pending]
            if time.thread_time() > last_moment:
                return counted + [Piece(b, w * probe.nodes) for (b, w), probe in probes], False
            counted += [Piece(b, w * probe.nodes) for (b, w), probe in probes if probe.reach == 1]
            pending = [piece for piece, probe in probes if probe.reach < 1]
            if len(pending) > size:
                # The less of a block a probe gets through, the larger it is likely to be.
                hints = [max(probe.reach, 2**-10) ** -0.5 for _, probe in probes if probe.reach < 1]
                exact, pending = False, self._select(pending, hints, size)
            pending = [Piece(block + bit, weight) for block, weight in pending for bit in "01"]
        return counted, exact

    def _probe(self, block: Block) -> Probe:
        if block not in self._probes:
            cursor = Cursor(self._kernel, block_range(block))
            nodes = self._advance(cursor, self._probe_nodes + len(block))
            cursor.finished()
            is_done = cursor.done or len(block) >= LONGEST_BLOCK
            reach = 1.0 if is_done else min(fraction(cursor.range.start[len(block) :]), 0.999)
            self._probes[block] = Probe(nodes, reach)
            half = block
            while 0 < reach < 0.5:  # A probe of the first half would go just the same.
                half, reach = half + "0", 2 * reach
                self._probes[half] = Probe(nodes, reach)
        return self._probes[block]

    def _select(self, pieces: list[Piece], hints: list[float], size: int) -> list[Piece]:
        """Evenly spaced picks, in proportion to weight times hint, reweighted to be unbiased."""
        sums = list(itertools.accumulate(p.weight * h for p, h in zip(pieces, hints, strict=True)))
        stride, offset = sums[-1] / size, self._rng.random()
        marks = ((step + offset) * stride for step in range(size))
        picks = Counter(min(bisect.bisect(sums, mark), len(sums) - 1) for mark in marks)
        return [Piece(pieces[at].block, times * stride / hints[at]) for at, times in picks.items()]

    def _summarise(self, passes: list[tuple[int, list[Piece]]], rate_s: float) -> Estimate:
        sizes = [size for size, _ in passes]
        totals = [sum(piece.weight for piece in pieces) for _, pieces in passes]
        nodes = max(1.0, statistics.fmean(totals, sizes))
        # A pass's variance is about inversely as its size.
        spread = sum(
            size * (total / nodes - 1) ** 2 for size, total in zip(sizes, totals, strict=True)
        )
        deviation = math.sqrt(spread / (len(passes) - 1) / sum(sizes)) if len(passes) > 1 else 1.0
        pooled = sorted(
            Piece(block, weight * size / sum(sizes))
            for size, pieces in passes
            for block, weight in pieces
            if weight
        ) or [Piece("", 1.0)]
        # The rate is timed in full slices, around blocks picked in proportion to their work.
        around = [piece.block[:-6] for piece in self._select(pooled, [1.0] * len(pooled), 32)]
        self._rng.shuffle(around)
        error = RATE_ERROR * (1 + 2.5 * deviation)
        return Estimate(nodes, self._rate(around, rate_s), error, _quantiles(pooled))

    def _rate(self, blocks: list[Block], seconds: float) -> float:
        nodes, spent_s, budget = 0, 0.0, self._probe_nodes
        for block in blocks:
            cursor = Cursor(self._kernel, block_range(block))
            until_s = spent_s + max(SLICE_S, seconds / len(blocks))
            while not cursor.done and spent_s < until_s:
                began = time.thread_time()
                nodes += self._advance(cursor, budget)
                spent_s += max(time.thread_time() - began, 1e-7)
                budget = max(1, min(4 * budget, int(nodes / spent_s * SLICE_S)))
            if spent_s >= seconds:
                break
        return max(1, nodes) / spent_s

    def _advance(self, cursor: Cursor, budget: int) -> int:
        nodes = cursor.advance(budget, self._knowledge)
        found, known = cursor.discovered(), self._knowledge
        if found is not None and found != known and self._family.accepts(found):
            self._knowledge = found if known is None else self._family.merge(known, found)
        return nodes


def _quantiles(pieces: list[Piece]) -> tuple[float, ...]:
    """Spread each piece's work out to its neighbours, since it stands for them."""
    total = sum(piece.weight for piece in pieces)
    places = sorted((sum(map(fraction, block_range(block))) / 2, work) for block, work in pieces)
    before = itertools.accumulate(work for _, work in places)
    middles = [(sum_ - work / 2) / total for sum_, (_, work) in zip(before, places, strict=True)]
    shares = np.linspace(0, 1, QUANTILES + 1)
    return tuple(np.interp(shares, [0, *middles, 1], [0, *(x for x, _ in places), 1]).tolist())
