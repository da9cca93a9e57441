"""Takes the machine's readings each second, and pauses the node or resumes it as they require."""

import asyncio
import contextlib
import logging
import statistics
import sys
import time
from collections import deque
from typing import Any, Final, Protocol

import psutil

from treeswarm.node.availability import backoff
from treeswarm.node.availability.policy import Decision, Readings, Rules, decide
from treeswarm.node.monitoring import formatting
from treeswarm.node.runner.pool import RunnerPool
from treeswarm.node.system import autogroups, host
from treeswarm.node.system.aio import in_background
from treeswarm.node.system.load import Load, LoadMeter
from treeswarm.p2p.protocol import events
from treeswarm.p2p.protocol.records import Pause

LOOK_S: Final = 1.0
LOAD_READINGS: Final = 5  # `--max-load` is held against their mean.
BACK_OFF_NICENESS: Final = 10  # At less, the user has asked for over a tenth of a busy core.

log = logging.getLogger("treeswarm")


class Pausable(Protocol):
    stopping: bool
    pool: RunnerPool

    def handle(self, event: events.Event) -> None: ...


class AvailabilityMonitor:
    def __init__(self, node: Pausable, rules: Rules) -> None:
        """It decides at once, so make it before the node has any work."""
        self._node, self._pool, self._rules = node, node.pool, rules
        self._request: Pause | None = None
        self._decision = Decision()
        self._meter: LoadMeter | None = None
        self._loads: deque[float] = deque([0.0] * LOAD_READINGS, LOAD_READINGS)
        self._back_off = backoff.BackOff(node.pool.workers)
        self._readings = self._read([])
        self._decide()
        self._task = asyncio.create_task(self._keep_looking())

    @property
    def pause(self) -> Pause | None:
        return self._decision.pause

    def ask(self, paused: bool, seconds: float | None = None) -> dict[str, Any]:
        """The owner's `pause` or `resume`, which lifts no rule. Returns how things then stand."""
        until = None if seconds is None else time.time() + seconds
        self._request = Pause("asked", "by `node pause`", until) if paused else None
        self._decide()
        return formatting.pause_view(self.pause)

    def close(self) -> None:
        self._task.cancel()
        self._back_off.release()

    async def _keep_looking(self) -> None:
        while True:
            try:
                await self._look()
            except Exception:
                self._back_off.release()
                log.debug("the machine's readings could not be taken", exc_info=True)
            self._decide()
            # On the second, so that the runners of several nodes are all stopped together.
            now = time.monotonic()
            await asyncio.sleep((round(now / LOOK_S) + 1) * LOOK_S - now)

    async def _look(self) -> None:
        runners, must_back_off = self._pool.pids(), self._must_back_off()
        needs_load = must_back_off or self._rules.max_load is not None
        self._readings, load = await in_background(
            lambda: (self._read(runners), self._read_load(needs_load))
        )
        self._loads.append(load.others / len(load.by_core) if load else 0.0)
        if load and must_back_off and not self.pause:
            self._back_off.apply(self._pool.pids(only_yielding=True), load)
        else:
            self._back_off.release()

    def _must_back_off(self) -> bool:
        """Only Linux needs it: elsewhere, a priority counts against every other process."""
        if sys.platform != "linux" or self._pool.niceness < BACK_OFF_NICENESS:
            return False
        runners = len(self._pool.pids(only_yielding=True))
        has_priority = autogroups.are_in_effect() and runners <= autogroups.MAX_RUNNERS
        return self._pool.has_work and not has_priority

    def _read_load(self, is_needed: bool) -> Load | None:
        if is_needed and self._meter:
            return self._meter.read()
        self._meter = LoadMeter() if is_needed else None
        return None

    def _read(self, runners: list[int]) -> Readings:
        rules = self._rules
        return Readings(
            time.time(),
            time.monotonic(),
            is_on_battery=rules.spares_battery and host.is_on_battery(),
            memory=host.memory() if rules.spares_memory else (),
            runner_bytes=sum(map(_resident_bytes, runners)) if rules.spares_memory else 0,
        )

    def _decide(self) -> None:
        if self._node.stopping:
            return
        if self._rules.hours and sys.platform != "win32":
            time.tzset()  # A laptop may have woken in another time zone.
        now = self._readings._replace(
            time=time.time(), monotonic_s=time.monotonic(), load=statistics.fmean(self._loads)
        )
        before = self.pause
        self._decision = decide(self._rules, self._request, self._decision, now)
        if (pause := self.pause) != before:
            self._back_off.release()  # A stopped runner could not hand its work back.
            log.info("%s", formatting.pause(formatting.pause_view(pause)) or "taking work again")
            self._node.handle(events.Paused(pause is not None, pause))
        if self._decision.shortage or (pause and pause.cause in ("hours", "battery")):
            self._pool.end_idle_runners()


def _resident_bytes(pid: int) -> int:
    with contextlib.suppress(psutil.Error):
        return int(psutil.Process(pid).memory_info().rss)
    return 0
