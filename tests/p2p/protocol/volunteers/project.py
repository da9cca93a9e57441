"""A simulated public project, and some ways to lie to it."""

import dataclasses
import random

from treeswarm.p2p.index import WHOLE
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.loans import Invitation
from treeswarm.p2p.protocol.volunteers.sessions import volunteer_id
from treeswarm.p2p.simulator.swarm import Swarm
from treeswarm.p2p.simulator.tree import Tree

KEY = bytes(32)


def project(seed, leaves, members=2, tree=None, **traits):
    swarm = Swarm(seed, encoded=False)
    machines = swarm.start(members, **traits)
    machines[0].handle(events.Enrolled((Invitation(KEY, "class"),)))
    swarm.clock.run(2)
    tree = tree or Tree.lopsided(random.Random(seed), leaves)
    job = swarm.submit(machines[0], tree)
    swarm.clock.run(0.01)
    return swarm, machines, tree, job


def even(leaves, finds=()):
    return Tree([("", leaves)], finds)


def assert_exact(swarm, tree, job, within_s):
    assert swarm.finish(job, within_s)
    for machine in swarm.alive:
        assert machine.peer.jobs[job].status == "done"
        assert machine.peer.jobs[job].ledger.root == tree.search(WHOLE).results[0]
        assert machine.peer.jobs[job].knowledge == min(tree.finds, default=None)


def id_of(volunteer):
    return volunteer_id(KEY, volunteer.token)


def account_of(volunteer, machine, job):
    """What that member has of the volunteer's, through any lender."""
    accounts = (
        e for returns in machine.peer.jobs[job].returns.values() for e in returns.accounts()
    )
    return next((each for each in accounts if each.volunteer == id_of(volunteer)), None)


def run_until_unchecked(swarm, volunteer, machine, job):
    def has_unchecked_returns():
        account = account_of(volunteer, machine, job)
        return bool(account) and account.nodes > account.checked_nodes

    assert swarm.clock.run(60, has_unchecked_returns)


def miscount(order, report):
    if not report.segment:
        return report
    (count, total), *rest = report.segment.results
    segment = report.segment._replace(results=((count + 1, total), *rest))
    return dataclasses.replace(report, segment=segment)


def claim_a_false_witness(order, report):
    return dataclasses.replace(report, knowledge=(-1, 0))


def keep(order, report):
    return dataclasses.replace(report, busy_s=1e9)
