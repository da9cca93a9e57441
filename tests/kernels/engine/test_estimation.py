"""Estimates of a tree's size, against searching all of it."""

from types import SimpleNamespace

import pytest

from tests.kernels.harness import posed
from treeswarm.kernels.engine import estimation
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.engine.estimation import Sampler
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.p2p.index import WHOLE, fraction


@pytest.mark.parametrize(
    "family",
    [posed(Langford, 16), posed(Langford, 13, method="miller"), posed(Golomb, 13, limit=105)],
    ids=lambda family: family.title(),
)
@pytest.mark.slow
def test_the_size_and_the_middle_of_the_work_are_found(family):
    cursor, nodes, trail = Cursor(family.kernel(), WHOLE), 0, []
    while not cursor.done:
        nodes += cursor.advance(max(20_000, nodes // 50))
        cursor.finished()
        trail.append((fraction(cursor.range.start), nodes))

    estimate = Sampler(family, family.kernel(), None).estimate(1.5)

    assert 0.5 < estimate.nodes / nodes < 2
    middle = estimate.quantiles[len(estimate.quantiles) // 2]
    assert 0.2 < next(done for place, done in trail if place >= middle) / nodes < 0.8


def test_a_glance_at_a_large_even_tree_is_enough_however_long_compiling_takes(monkeypatch):
    family, clock = posed(Langford, 24), SimpleNamespace(now=0.0)
    clock.thread_time = lambda: clock.now

    class TimedCursor(Cursor):
        """The first takes a minute to compile, and each searches 10^9 nodes a second."""

        def __init__(self, *arguments):
            super().__init__(*arguments)
            clock.now = clock.now or 60.0

        def advance(self, *arguments):
            nodes = super().advance(*arguments)
            clock.now += 1e-5 + nodes / 1e9
            return nodes

    monkeypatch.setattr(estimation, "time", clock)
    monkeypatch.setattr(estimation, "Cursor", TimedCursor)

    estimate = Sampler(family, family.kernel(), None).estimate(0.05)

    assert 0.5 < estimate.nodes / (4**24 / 8) < 2  # Godfrey's terms, less the 8-fold symmetry.
