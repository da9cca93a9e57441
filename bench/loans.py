"""What it costs to search under a loan's terms, against an ordinary range of the same nodes."""

import queue
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from bench.harness import Row
from treeswarm.kernels.contract import Family
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.kernels.families.uts.family import Uts
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.loading import searches_in
from treeswarm.node.jobs.builder import PreparedJob, build_job
from treeswarm.node.runner.loan_search import LoanSearch
from treeswarm.node.runner.range_search import RangeSearch
from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.loans import Terms
from treeswarm.p2p.protocol.records import Options, Schedule, WorkItem
from treeswarm.p2p.protocol.volunteers.policy import SLICE_S

ROUNDS: Final = 5
QUEENS: Final = Path(__file__).parents[1] / "examples" / "queens.py"


def loan_rate() -> Iterator[Row]:
    """The two take turns, and the least processor time of each counts."""
    (search,) = searches_in(QUEENS)
    compiled = family_for(search)
    uncompiled = family_for(type("PlainQueens", (search,), {"compiled": False}))
    families: list[Family] = [
        Langford(Langford.make_problem(16)),
        Golomb(Golomb.make_problem(14, limit=120)),
        Uts(Uts.make_problem("T1", levels=11)),
        compiled(compiled.make_problem(13)),
        uncompiled(uncompiled.make_problem(9)),
    ]
    for family in families:
        prepared = build_job(family, Schedule())
        seconds, nodes = _searched(prepared, None)
        terms = Terms(None, int(nodes / seconds * SLICE_S), 2**62, stops_at_discovery=False)
        rounds = [[_searched(prepared, each)[0] for each in (None, terms)] for _ in range(ROUNDS)]
        range_s, loan_s = map(min, zip(*rounds, strict=True))
        yield Row(
            f"{family.title()}: the rate of a loan, over that of an ordinary range",
            f"{range_s / loan_s:.1%}",
            f"{loan_s:.3g} s against {range_s:.3g} s",
        )


def _searched(prepared: PreparedJob, terms: Terms | None) -> tuple[float, int]:
    """The processor time and the nodes of the whole tree."""
    reports: list[Report] = []
    assign = Assign(0, "0" * 16, WorkItem(WHOLE), Options(), terms=terms)
    began, kind = time.thread_time(), LoanSearch if terms else RangeSearch
    kind(queue.SimpleQueue(), reports.append, prepared, assign).run()
    assert reports[-1].left is None
    return time.thread_time() - began, sum(each.nodes for each in reports)
