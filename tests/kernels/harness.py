"""Ways to run a family's kernel without a swarm."""

import functools
import random

from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.selftest import splits
from treeswarm.kernels.selftest.splits import improved
from treeswarm.p2p.index import WHOLE


def posed(family, *arguments, **options):
    return family(family.make_problem(*arguments, **options))


def search(family, range_=WHOLE, knowledge=None, budget=1 << 20):
    """Search one range straight through. Returns its result and the knowledge by then."""
    cursor = Cursor(family.kernel(), range_)
    while not cursor.done:
        cursor.advance(budget, knowledge)
        knowledge = improved(family, knowledge, cursor.discovered())
    return functools.reduce(family.combine, cursor.finished().results), knowledge


def solve(family):
    return family.answer(*search(family, knowledge=family.prior()))


def solve_in_pieces(family, seed, cuts=60):
    """Solve with ranges cut at random, and taken up in a random order by new cursors."""
    pieces, knowledge = in_pieces(family, family.kernel(), family.prior(), seed, cuts)
    results = [result for piece in pieces for result in piece.results]
    return family.answer(functools.reduce(family.combine, results), knowledge)


def list_in_pieces(family, seed, cuts=60):
    """The lines of a listing, cut and taken up in the same way."""
    knowledge = search(family, knowledge=family.prior())[1] if family.optimises else family.prior()
    pieces, _ = in_pieces(family, family.lister(), knowledge, seed, cuts)
    return b"".join(piece.lines for piece in pieces).decode().split("\n")[:-1]


def in_pieces(family, kernel, knowledge, seed, cuts):
    pieces, knowledge = splits.in_pieces(family, kernel, knowledge, random.Random(seed), cuts=cuts)
    assert all(family.is_result(result) for piece in pieces for result in piece.results)
    return pieces, knowledge
