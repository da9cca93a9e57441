"""Asking the node: once for all who look, only while someone does, and seldom if it is dear."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final, TypeAlias

from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import StateFolder

View: TypeAlias = dict[str, Any]

NODE_SHARE: Final = 0.012  # Of a core, that the node may spend on answers.
# The time that an answer takes is no guide to its cost, since a node's machine is always busy.
SENDING_FACTOR: Final = 1.5  # The node times the making of an answer, but not its sending.
ROW_COST_S: Final = 2e-4  # For a job or a peer in a plain status, which is not timed.
ROSTER_PAUSE_S: Final = 5.0  # The list of volunteers waits this long, and more if it is long:
PAUSE_PER_VOLUNTEER_S: Final = 0.005
SHORTEST_PAUSE_S: Final = 1.0
LONGEST_PAUSE_S: Final = 30.0
PATIENCE_S: Final = 3.0  # After this, those who wait for an answer are told that there is none.
RATES_KEPT: Final = 900

NOT_RUNNING: Final = "no node is running on this state folder"
NO_ANSWER: Final = "the node does not answer"


@dataclass(frozen=True, eq=False)
class Snapshot:
    status: View | None = None  # The last that was heard, with `maps` and `volunteers`.
    heard_at: float | None = None
    away: str | None = None  # Why there is nothing newer.
    rates: tuple[tuple[float, float], ...] = ()  # Times, with nodes a second.


class NodeReader:
    """It puts a whole status together from a node's partial answers."""

    def __init__(self, state: StateFolder) -> None:
        self._state = state
        self._version: object = None
        self._jobs: dict[str, View] = {}
        self._volunteers: list[View] = []
        self._roster_due = -math.inf

    def read(self) -> View:
        """Blocks. Raises NodeError."""
        status = self._overview() or client.ask_status(self._state)
        if not ("volunteer" in status or any("gateway" in peer for peer in status["peers"])):
            self._volunteers = []
        elif (now := time.monotonic()) >= self._roster_due:
            self._volunteers = client.ask_node(self._state, "volunteers")["volunteers"]
            self._roster_due = now + ROSTER_PAUSE_S + PAUSE_PER_VOLUNTEER_S * len(self._volunteers)
        return {"maps": [], **status, "volunteers": self._volunteers}

    def _overview(self) -> View | None:
        """None from a volunteer's node, a run or an older node, which have only a status."""
        try:
            news: View = client.ask_node(self._state, "overview", since=self._version)
        except NodeError as error:
            if isinstance(error, client.NotRunningError) or str(error) == client.OTHER_VERSION:
                return None
            raise
        known = self._jobs | {job["job"]: job for job in news["jobs"]}
        self._jobs, self._version = {job: known[job] for job in news["order"]}, news["version"]
        return news | {"jobs": list(self._jobs.values())}


class Poller:
    def __init__(
        self, read: Callable[[], View], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._read = read
        self._clock = clock
        self._snapshot = Snapshot()
        self._asking: asyncio.Task[None] | None = None
        self._due = -math.inf
        self._rates: deque[tuple[float, float]] = deque(maxlen=RATES_KEPT)

    async def latest(self) -> Snapshot:
        if self._clock() >= self._due and not (self._asking and not self._asking.done()):
            self._asking = asyncio.create_task(self._ask())
        assert self._asking
        if not (await asyncio.wait([self._asking], timeout=PATIENCE_S))[0]:
            self._note_absence(NO_ANSWER)
        else:
            self._asking.result()
        return self._snapshot

    async def _ask(self) -> None:
        began, pause_s = self._clock(), SHORTEST_PAUSE_S
        try:
            status = await asyncio.to_thread(self._read)
        except NodeError as error:  # Its text may name the state folder.
            is_stopped = isinstance(error, client.NotRunningError)
            self._note_absence(NOT_RUNNING if is_stopped else NO_ANSWER)
        else:
            pause_s = min(max(_cost_s(status) / NODE_SHARE, pause_s), LONGEST_PAUSE_S)
            now, rate = round(time.time(), 2), sum(peer["rate"] for peer in status["peers"])
            self._rates.append((now, round(rate)))
            self._snapshot = Snapshot(status, now, None, tuple(self._rates))
        finally:
            self._due = began + pause_s

    def _note_absence(self, why: str) -> None:
        if (last := self._snapshot).away != why:
            self._snapshot = Snapshot(last.status, last.heard_at, why, last.rates)


def _cost_s(status: View) -> float:
    if "cpu_seconds" in status:
        return float(status["cpu_seconds"]) * SENDING_FACTOR
    return ROW_COST_S * (len(status["jobs"]) + len(status["peers"]))
