"""Whether a node is to pause: a pure function of its rules, its last decision and some readings."""

from dataclasses import dataclass
from typing import Final, NamedTuple

from treeswarm.node.availability.hours import Hours
from treeswarm.node.system.cgroups import Memory
from treeswarm.p2p.protocol.records import Pause

CALM_SHARE: Final = 0.8  # Of the limit. The load must stay below this,
CALM_S: Final = 10.0  # for this long, before the node comes back.
RESERVE_SHARE: Final = 0.05  # Of the memory,
MAX_RESERVE_BYTES: Final = 1 << 30  # or this if it is less.
MEMORY_RETRY_S: Final = 300.0  # The job that needed so much may have ended since.


@dataclass(frozen=True)
class Rules:
    hours: Hours | None = None
    max_load: float | None = None
    spares_battery: bool = False
    spares_memory: bool = False


class Readings(NamedTuple):
    time: float  # Unix time, for the hours. Unlike the next, it goes on during a suspend.
    monotonic_s: float
    load: float = 0.0  # The share of the node's cores that other programs use.
    is_on_battery: bool = False
    memory: tuple[Memory, ...] = ()  # The machine's, and each cgroup's.
    runner_bytes: int = 0


class Shortage(NamedTuple):
    since_s: float
    freed_bytes: int


class Decision(NamedTuple):
    pause: Pause | None = None
    loaded_at_s: float | None = None  # While it gives way to load: when that was last high.
    shortage: Shortage | None = None


def decide(rules: Rules, request: Pause | None, last: Decision, now: Readings) -> Decision:
    """`request` is the owner's `node pause`. Of several causes, the most lasting is named."""
    loaded_at_s = _loaded_at(rules.max_load, last.loaded_at_s, now)
    shortage = _shortage(last.shortage, now) if rules.spares_memory else None
    pause = None
    if request and (request.until is None or now.time < request.until):
        pause = request
        if request.until and rules.hours and not rules.hours.include(request.until):
            pause = Pause("hours", "outside its hours", rules.hours.next_start(request.until))
            if rules.hours.include(now.time):
                pause = Pause(request.cause, request.reason, pause.until)
    elif rules.hours and not rules.hours.include(now.time):
        pause = Pause("hours", "outside its hours", rules.hours.next_start(now.time))
    elif rules.spares_battery and now.is_on_battery:
        pause = Pause("battery", "on battery")
    elif shortage:
        pause = Pause("memory", "memory is short")
    elif rules.max_load and loaded_at_s is not None:
        limit = f"{rules.max_load * 100:g}%"
        pause = Pause("load", f"other programs use over {limit} of the machine")
    return Decision(pause, loaded_at_s, shortage)


def _loaded_at(limit: float | None, last_s: float | None, now: Readings) -> float | None:
    if limit is None:
        return None
    if now.load > (limit if last_s is None else CALM_SHARE * limit):
        return now.monotonic_s
    return last_s if last_s is not None and now.monotonic_s - last_s < CALM_S else None


def _shortage(last: Shortage | None, now: Readings) -> Shortage | None:
    """What the runners free is no sign that it is over, since they would take that again."""
    reserves, needed = (2, last.freed_bytes) if last else (1, 0)
    if last and now.monotonic_s - last.since_s >= MEMORY_RETRY_S:
        needed = 0
    for total, available in now.memory:
        if available < reserves * min(RESERVE_SHARE * total, MAX_RESERVE_BYTES) + needed:
            return last or Shortage(now.monotonic_s, now.runner_bytes)
    return None
