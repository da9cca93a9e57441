"""A public project of real nodes, for tests."""

import asyncio
from pathlib import Path

from tests.node.lab import PATIENCE_S, Node, wait_for
from treeswarm.node.control.client import ask
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.transports.invite import read_invite
from treeswarm.p2p.transports.member_link import MemberLink

SEARCH = Path(__file__).with_name("gated.py")
JOB, COUNT = (SEARCH, 18), 6_765  # The 20th Fibonacci number.


class Project:
    def __init__(self, lab):
        self.lab, self._gate = lab, lab.folder / "gate"
        lab.environment["GATE"] = str(self._gate)

    def member(self, name, *options, via=None, **launch):
        return self.lab.node(name, "--load", SEARCH, *options, via=via, **launch)

    def join(self, name, invite, *options, **launch):
        return Node(self.lab, name, ["join", invite], ("--load", SEARCH, *options), launch)

    def finish(self, member, job):
        self._gate.touch()
        return member.result(job)


def invite_to(member, label="class", **more):
    return ask(member.state / "node", "invite_volunteers", label=label, **more)["invite"]


def roster_of(member):
    return ask(member.state / "node", "volunteers")


def credit_of(member, name):
    return next((row for row in roster_of(member)["volunteers"] if row["name"] == name), {})


def wait_for_returns(member, job):
    return wait_for(lambda: member.job(job).get("volunteers"))


def borrow(name="guest"):
    return wire.encode(wire.Borrow(name.encode().ljust(16)[:16], name, 3, (), ()))


def converse(invite, frame, addresses=None, on_reply=None):
    """Send one frame, and return the replies once the link has closed.

    `on_reply` is called at the first of them. If it returns True, this end closes the link.
    """

    async def talk():
        parsed, replies, is_over = read_invite(invite), [], asyncio.Event()

        def deliver(_, reply):
            replies.append(reply)
            if on_reply and len(replies) == 1 and on_reply() is True:
                is_over.set()

        link = MemberLink(parsed)
        link.start(deliver, lambda _: is_over.set())
        link.send(1, tuple(addresses or parsed.addresses), frame)
        try:
            await asyncio.wait_for(is_over.wait(), PATIENCE_S)
        finally:
            await link.close()
        return replies

    return asyncio.run(talk())


def first_reply(invite, addresses=None, name="guest"):
    """None if the link is closed without one."""
    replies = converse(invite, borrow(name), addresses, on_reply=lambda: True)
    return wire.decode_reply(replies[0]) if replies else None
