"""A straight run against runs that are cut at random, and rebuilt by new cursors."""

import copy
import dataclasses
import functools
import random
import time
from typing import Final, NamedTuple

from treeswarm.kernels.contract import Data, Family, Kernel
from treeswarm.kernels.engine.cursor import Cursor, Finished
from treeswarm.kernels.selftest.fault import FaultError
from treeswarm.p2p.index import WHOLE, Range, cut_by_blocks, cut_by_size

CUTS: Final = 60


class Outcome(NamedTuple):
    range: Range
    result: Data
    knowledge: Data
    nodes: int


def improved(family: Family, known: Data, found: Data) -> Data:
    if found is None or found == known:
        return known
    if not family.accepts(found):
        raise FaultError("visit", "found a witness that does not hold")
    return found if known is None else family.merge(known, found)


def straight(
    family: Family,
    kernel: Kernel,
    range_: Range = WHOLE,
    seconds: float = float("inf"),
    known: Data = None,
) -> Outcome | None:
    """Search a range, or as much of it as there is time for."""
    cursor, knowledge = Cursor(kernel, range_), known or family.prior()
    nodes, deadline = 0, time.thread_time() + seconds
    while not cursor.done and time.thread_time() < deadline:
        nodes += cursor.advance(16 + nodes // 4, knowledge)
        knowledge = improved(family, knowledge, cursor.discovered())
    piece = cursor.finished()
    return piece and Outcome(piece.range, _total(family, [piece]), knowledge, nodes)


def in_pieces(
    family: Family,
    kernel: Kernel,
    knowledge: Data,
    rng: random.Random,
    range_: Range = WHOLE,
    cuts: int = CUTS,
) -> tuple[list[Finished], Data]:
    """Search a range cut at random, in a random order. Returns its pieces, and the knowledge."""
    cursors = [Cursor(kernel, range_)]
    pieces: list[Finished] = []
    while cursors:
        cursor = cursors.pop(rng.randrange(len(cursors)))
        cursor.advance(int(2 ** rng.uniform(0, 12 if cuts else 20)), knowledge)
        knowledge = improved(family, knowledge, cursor.discovered())
        pieces += filter(None, [cursor.finished()])
        if cursor.done:
            continue
        cursors.append(cursor)
        if cuts:
            cuts -= 1
            cut = rng.choice([cut_by_size, cut_by_blocks])(cursor.range, rng.randint(2, 4))
            cursors.append(Cursor(kernel, Range(cut, cursor.range.end)))
            cursor.shorten(cut)
    return sorted(pieces), knowledge


def compare(family: Family, kernel: Kernel, first: Outcome, rng: random.Random) -> None:
    """Raises FaultError if one more split run disagrees with the straight one."""
    pieces, knowledge = in_pieces(family, kernel, family.prior(), rng, first.range)
    split = Outcome(first.range, _total(family, pieces), knowledge, 0)
    if agree(family, first, split):
        return
    symptom = f"a straight run gave {shown(family, first)}, and a split one {shown(family, split)}"
    if kernel.steps.finish:
        plain = copy.copy(kernel)
        plain.steps = dataclasses.replace(kernel.steps, finish=None)
        pieces, knowledge = in_pieces(family, plain, family.prior(), rng, first.range)
        slow = straight(family, plain, first.range)
        if slow and agree(family, slow, Outcome(first.range, _total(family, pieces), knowledge, 0)):
            raise FaultError("finish", f"disagrees with the other steps: {symptom}")
    raise FaultError("ascend", f"or another step leaves a trace of earlier nodes: {symptom}")


def agree(family: Family, one: Outcome, other: Outcome) -> bool:
    known = improved(family, one.knowledge, other.knowledge)
    if known is not None and family.settle(known) is not None:  # Any first answer will do.
        return all(o.knowledge and family.settle(o.knowledge) is not None for o in (one, other))
    results = (family.trim(outcome.result, known) for outcome in (one, other))
    return bool(next(results) == next(results)) and _best(family, one) == _best(family, other)


def shown(family: Family, outcome: Outcome) -> str:
    return f"{_best(family, outcome) if family.optimises else outcome.result!s:.80}"


def _best(family: Family, outcome: Outcome) -> object:
    if not family.optimises or outcome.knowledge is None:
        return None
    return next(iter(family.best(outcome.knowledge).values()), None)


def _total(family: Family, pieces: list[Finished]) -> Data:
    results = [result for piece in pieces for result in piece.results]
    if not all(map(family.is_result, results)):
        raise FaultError("visit", "tallied a result that `is_result` refuses")
    return functools.reduce(family.combine, results)
