"""A swarm's invites and volunteers, and all that may befall them."""

from collections.abc import Callable
from typing import Final

from msgspec.structs import replace

from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.loans import KEY_BYTES, Invitation, InviteKey
from treeswarm.p2p.protocol.records import VolunteerId
from treeswarm.p2p.simulator.lab import Lab
from treeswarm.p2p.simulator.lending.conduct import LIES, Conduct, Lie, Stranger
from treeswarm.p2p.simulator.swarm import Machine

CONDUCTS: Final[tuple[Conduct, ...]] = (
    *("is honest",) * 4,
    *("lies once trusted",) * 2,
    "lies rarely",
    "always lies",
    "keeps its loans",
)
MAX_NAMES: Final = 60


class Crowd:
    def __init__(self, lab: Lab, say: Callable[[str], None]) -> None:
        self.strangers: dict[VolunteerId, Stranger] = {}
        self.invitations: dict[InviteKey, Invitation] = {}
        self.revoked_at: dict[InviteKey, Machine] = {}
        self._lab, self._swarm, self._rng = lab, lab.swarm, lab.rng
        self._say = say

    @property
    def members(self) -> list[Machine]:
        return [machine for machine in self._swarm.alive if not machine.is_released]

    @property
    def present(self) -> list[Stranger]:
        return [each for each in self.strangers.values() if each.alive]

    def keep_renaming(self) -> None:
        """Names cost nothing, so those who are caught may come back under new ones."""
        for each in self.present:
            if each.borrower.refusal == "caught":
                each.leave()
                if self._rng.random() < 0.7:
                    self._add(each.key, each.conduct, each.lie)
        self._swarm.clock.at(self._swarm.clock.now + 1, self.keep_renaming)

    # What may befall them, each at a member that is not a released one.

    def invite(self, machine: Machine) -> None:
        rng, now = self._rng, self._swarm.clock.now
        expires = now + rng.uniform(1, 20) if rng.random() < 0.2 else 0.0
        row = Invitation(rng.randbytes(KEY_BYTES), f"invite {len(self.invitations)}", expires)
        self.invitations[row.key] = row
        machine.handle(events.Enrolled((row,)))
        self._lab.save(machine)

    def revoke(self, machine: Machine) -> None:
        if known := list(machine.peer.lending.roster.invitations.values()):
            row = replace(self._rng.choice(known), is_revoked=True)
            self.revoked_at[row.key] = machine
            machine.handle(events.Enrolled((row,)))
            self._lab.save(machine)

    def revoke_while_one_is_away(self, machine: Machine) -> None:
        self._lab.go_away_or_return(self._rng.choice(self._swarm.alive))
        self.revoke(machine)

    def arrive(self, _: Machine) -> None:
        rng = self._rng
        self._add(rng.choice(list(self.invitations)), rng.choice(CONDUCTS), rng.choice(LIES))

    def vanish(self, _: Machine) -> None:
        for each in self._one():
            each.vanish()

    def leave(self, _: Machine) -> None:
        for each in self._one():
            each.leave()

    def pause(self, _: Machine) -> None:
        for each in self._one():
            each.handle(events.Paused(not each.borrower.is_paused))

    def cut_link(self, _: Machine) -> None:
        for each in self._one():
            each.cut_link()

    def change_member(self, machine: Machine) -> None:
        """So a liar comes to have returns at several members."""
        for each in self.present:
            each.borrower.members.insert(0, (machine.port.address,))
            each.cut_link()

    def _one(self) -> list[Stranger]:
        return self._rng.sample(self.present, min(1, len(self.present)))

    def _add(self, key: InviteKey, conduct: Conduct, lie: Lie) -> None:
        rng, members, name = self._rng, self.members, f"v{len(self.strangers)}"
        if not members or len(self.strangers) >= MAX_NAMES:
            return
        version = "2" if rng.random() < 0.15 else "1"
        stranger = Stranger(
            self._swarm,
            key,
            rng.sample(members, len(members)),
            conduct,
            lie,
            name=name,
            workers=rng.choice([1, 1, 2, 4]),
            speed=rng.uniform(200, 2000),
            kernel_version=version,
        )
        self.strangers[stranger.id] = stranger
        self._say(f"VOLUNTEER {name} {stranger.id} {conduct} ({lie}), kernel version {version}")


HAPPENINGS: Final[tuple[Callable[[Crowd, Machine], None], ...]] = (
    Crowd.invite,
    Crowd.revoke,
    Crowd.revoke_while_one_is_away,
    Crowd.arrive,
    Crowd.arrive,
    Crowd.vanish,
    Crowd.leave,
    Crowd.pause,
    Crowd.cut_link,
    Crowd.change_member,
    Crowd.change_member,
)
