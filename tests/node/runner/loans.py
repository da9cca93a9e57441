"""A job of every kind that is lent, and ways to search its loans without a node.

Run as a module, it prints the rows of `pinned_loans.py`: all, or those that are named.
"""

import functools
import itertools
import queue
import random
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.kernels.user.test_examples import example
from tests.node.runner import repeatable
from treeswarm.kernels.registry import family_named, is_built_in
from treeswarm.kernels.user.family import family_for
from treeswarm.node.jobs.builder import build_job
from treeswarm.node.jobs.spec import family_of, spec_of
from treeswarm.node.runner.loan_search import LoanSearch
from treeswarm.node.runner.range_search import RangeSearch
from treeswarm.p2p import codec
from treeswarm.p2p.index import END, WHOLE, Range
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.loans import Terms
from treeswarm.p2p.protocol.records import Options, Schedule, WorkItem
from treeswarm.p2p.protocol.volunteers.checks import outcome_of

ROOT = Path(__file__).parents[3]


def numbers(rows, columns, most):
    rng = random.Random(1)  # Only `random` itself is promised never to change.
    return np.array([[1 + int(rng.random() * most) for _ in range(columns)] for _ in range(rows)])


def clauses(count, width, variables):
    drawn = numbers(count, width, 2 * variables) + 1
    return (drawn // 2 * (-1) ** drawn).tolist()


CUBE = ROOT / "configs/points/cube3.dat"
CLIQUE = list(itertools.combinations(range(8), 2))
ARCS = np.array([(0, 4), (1, 4), (2, 5), (3, 7), (5, 6)])

# A family, its arguments and its options. An array stands for a file of its rows.
BUILT_IN = {
    "godfrey": ("langford", [12], {}),
    "miller": ("langford", [11], {"method": "miller"}),
    "golomb": ("golomb", [9], {"first_ruler": False}),
    "golomb-all": ("golomb", [9], {"all": True}),
    "topsorts": ("topsorts", [ARCS], {}),
    "spanning-trees": ("spanning-trees", [CLIQUE], {}),
    "kirchhoff": (
        "spanning-trees",
        [list(itertools.combinations(range(30), 2))],
        {"method": "formula"},
    ),
    "galton-watson": ("galton-watson", [20_000], {}),
    "uts": ("uts", ["T1"], {"levels": 6}),
    "sat": ("sat", [clauses(920, 3, 200)], {"solver": "lookahead"}),
    "sat-model": ("sat", [clauses(820, 3, 200)], {"solver": "lookahead"}),
    "maxsat": ("maxsat", [clauses(300, 3, 35)], {"solver": "branch"}),
    "maxsat-count": ("maxsat", [clauses(200, 2, 35)], {"solver": "branch", "count": True}),
    "ncsp": ("ncsp", [ROOT / "configs/ncsp/eco6.mbx"], {}),
    "ncsp-paving": ("ncsp", [ROOT / "configs/ncsp/two-disks.mbx"], {}),
    "triangulations": ("triangulations", [CUBE], {"symmetry": False}),
    "regular": ("triangulations", [CUBE], {"regular": True, "symmetry": False}),
}
USERS = {
    "count": ("queens", [7], {}),
    "sums": ("partitions", [16], {}),
    "maximise": ("knapsack", [numbers(18, 2, 50) + 40, 500], {}),
    "first": ("queens", [10], {"goal": "first"}),
    "reverse": ("reverse_topsorts", [ARCS[:4] // 2 + (0, 2)], {}),
}
OWN = {
    "shared": (repeatable.PlainSubsets, [11], {}),
    "legacy": (repeatable.Words, [14], {}),
    "legacy-shared": (repeatable.NotedWords, [14], {}),
}
# These need a table, or machine code, that few other tests do.
DEAR = {
    "golomb-table": ("golomb", [13], {"limit": 100}),
    "symmetries": ("triangulations", [ROOT / "configs/points/grid4.dat"], {"fine": True}),
    "compiled-minimise-reals": ("tour", [numbers(10, 2, 1000)], {}),
    "compiled-shared": (repeatable.Subsets, [16], {}),
} | {f"compiled-{name}": case for name, case in USERS.items()}
CASES = BUILT_IN | USERS | OWN | DEAR


@functools.cache
def posed(name):
    """The family's class, and the problem."""
    kind, arguments, options = CASES[name]
    if not isinstance(kind, str):
        kind = family_for(kind)
    elif not is_built_in(kind):
        kind = example(kind, compiled=name in DEAR)
    else:
        kind = family_named(kind)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rows.txt")
        if isinstance(arguments[0], np.ndarray):
            np.savetxt(file, arguments[0], "%d")
            arguments = [file, *arguments[1:]]
        return kind, kind.make_problem(*arguments, **options)


def prepared_for(name):
    kind, problem = posed(name)
    return build_job(kind(problem), Schedule())


def rules_in_a_node(name):
    return family_of(spec_of(*posed(name)))


def search_as_a_member(prepared):
    """Some ordinary work, after which the runner is told what it found."""

    def hear(report):
        assert not report.skip_reason
        found = prepared.translator.from_kernel(report.knowledge)
        prepared.inbox.knowledge = found if found is not None else prepared.inbox.knowledge

    RangeSearch(queue.SimpleQueue(), hear, prepared, assignment(WHOLE, None)).run()


def full_of_rubbish(*arguments, empty=np.empty, **options):
    """In place of `np.empty`, whose memory is usually zero only by luck."""
    array = empty(*arguments, **options)
    if not array.dtype.hasobject:
        array.reshape(-1).view(np.uint8)[: 1 << 20] = 0x5A
    return array


def assignment(range_, terms, worker=0, job="0" * 16):
    return Assign(worker, job, WorkItem(range_), Options(), is_check=True, terms=terms)


def report_on(prepared, range_, terms, orders=None):
    reports = []
    LoanSearch(
        orders or queue.SimpleQueue(), reports.append, prepared, assignment(range_, terms)
    ).run()
    (report,) = reports
    return report


def plain(data):
    """As it comes off the wire."""
    return codec.unpack(codec.pack(data))


def lent_out(prepared, slice_nodes, max_nodes, start=""):
    """Loans that between them finish the tree, each with what those before it discovered."""
    knowledge, left = None, Range(start, END)
    while left:
        terms = Terms(knowledge, slice_nodes, max_nodes)
        report = report_on(prepared, left, terms)
        yield left, terms, outcome_of(report)
        left = report.left
        knowledge = knowledge if report.knowledge is None else plain(report.knowledge)


def some_loans(prepared):
    """Short ones, from the root and from the middle; and then the whole tree, in many slices."""
    loans = [
        *itertools.islice(lent_out(prepared, 3, 20), 3),
        *itertools.islice(lent_out(prepared, 50, 400, start="0011"), 2),
    ]
    for terms in (Terms(None, 7, 5_000, False), Terms(loans[2][1].knowledge, 2_000, 10**6, False)):
        loans.append((WHOLE, terms, outcome_of(report_on(prepared, WHOLE, terms))))
    return loans


def summary(loans):
    """The kernel's version, the counts of nodes, and a hash of the segments and the news."""
    outcomes = [outcome for _, _, outcome in loans]
    (version,) = {each.kernel_version for each in outcomes}
    found = codec.fingerprint([(each.segment, each.knowledge) for each in outcomes])
    return version, [each.nodes for each in outcomes], found


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(repr(name), ":", summary(some_loans(prepared_for(name))), ",", flush=True)
