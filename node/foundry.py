"""From a job's spec to its family, and on to a kernel that is ready to run."""

import asyncio
import importlib
import logging
import threading
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Final, TypeAlias, TypeVar

from msgspec.structs import replace

from treeswarm.kernels.contract import TUNING, Data, Family, InputError, Kernel, Problem
from treeswarm.kernels.registry import family_named
from treeswarm.p2p.index import WHOLE, Index
from treeswarm.p2p.protocol.job import UnfitError
from treeswarm.p2p.protocol.records import MOST_PROBLEM_BYTES, REASON_LENGTH, JobId, Schedule, Spec
from treeswarm.p2p.wire import codec
from treeswarm.p2p.wire.codec import MalformedError

FIRST_BUDGET: Final = 64
MOST_TASKS: Final = 100_000
MOST_MODULO_TASKS: Final = 10_000  # Each is a range of its own in a peer's card.

Value = TypeVar("Value")
Tuning: TypeAlias = tuple[tuple[str, str], ...]

log = logging.getLogger("treeswarm")


@dataclass
class Search:
    """What the workers on one job share."""

    family: Family
    kernel: Kernel
    lister: Kernel | None = None
    knowledge: Data = None
    budget: int = FIRST_BUDGET  # Nodes in a full slice, as last measured.
    cuts: tuple[Index, ...] = ()
    prior: Data = None  # These two are only for the levels of sharing below "global".
    found_by: dict[int, Data] = field(default_factory=dict)

    def knowledge_for(self, share: str, worker: int) -> Data:
        """What a worker is shown at the start of a task."""
        levels = {"global": self.knowledge, "worker": self.found_by.get(worker, self.prior)}
        return levels.get(share, self.prior)

    def keep_for(self, worker: int, found: Data) -> None:
        if found is not None and self.family.accepts(found):
            known = self.found_by.get(worker, self.prior)
            self.found_by[worker] = found if known is None else self.family.merge(known, found)


@dataclass
class Team:
    """Stands in for a `Search` whose workers are processes. Each has built its own."""

    family: Family
    cuts: tuple[Index, ...] = ()
    knowledge: Data = None


class BuildError(Exception):
    """A worker process could not build its kernel; the message says why."""


def spec_of(family: type[Family], problem: Problem) -> Spec:
    """Raises InputError."""
    packed = codec.pack({key: problem[key] for key in sorted(problem) if key != TUNING})
    if len(packed) > MOST_PROBLEM_BYTES:
        raise InputError(f"the problem is past the limit of {MOST_PROBLEM_BYTES:,} bytes")
    return Spec(family.name, family.tree_version, packed)


def tuning_of(problem: Problem) -> Tuning:
    return tuple(sorted(problem.get(TUNING, {}).items()))


def listed(spec: Spec, *where: object) -> Spec:
    """The job that lists another's objects. Raises InputError if it has none."""
    if reason := family_of(spec).why_not_listed():
        raise InputError(f"--list: {reason}")
    return replace(spec, listing=codec.fingerprint(ascii(where)))


def family_of(spec: Spec, tuning: Tuning = ()) -> Family:
    """Raises UnfitError."""
    try:
        family = family_named(spec.family)
    except InputError:
        hint = "install it, or start the node with --load FILE"
        raise UnfitError(f"the family `{spec.family}` is not installed here: {hint}") from None
    if spec.tree_version != family.tree_version and hasattr(family, "digest"):
        raise UnfitError(f"this peer has other code for `{spec.family}` than the submitter had")
    if spec.tree_version != family.tree_version:
        side = "here" if spec.tree_version > family.tree_version else "on the submitter"
        raise UnfitError(
            f"the job numbers its tree by version {spec.tree_version} of `{spec.family}`, and "
            f"this peer by version {family.tree_version}: upgrade treeswarm {side}"
        )
    try:
        problem = codec.unpack(spec.problem)
        if not isinstance(problem, dict):
            raise InputError("it is not a table")
        posed = family(problem | {TUNING: dict(tuning)} if tuning else problem)
        if spec.listing and (reason := posed.why_not_listed()):
            raise InputError(reason)
        return posed
    except (InputError, MalformedError, TypeError, ValueError, LookupError) as error:
        raise UnfitError(f"the problem is not valid: {error}") from None


def reason_for(error: BaseException) -> str:
    if isinstance(error, InputError | BuildError | UnfitError):
        return str(error)[:REASON_LENGTH]
    return f"its kernel raised {type(error).__name__}: {error}"[:REASON_LENGTH]


def in_background(work: Callable[[], Value]) -> "asyncio.Future[Value]":
    """Like `asyncio.to_thread`, but nothing ever waits for the thread: Ctrl-C need not."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[Value] = loop.create_future()

    def settle(how: Callable[..., None], outcome: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(lambda: None if future.done() else how(outcome))

    def run() -> None:
        try:
            settle(future.set_result, work())
        except Exception as error:
            settle(future.set_exception, error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Foundry:
    """Makes each job ready once, off the event loop."""

    def __init__(
        self,
        hire: Callable[[Spec, Schedule], Awaitable[tuple[Index, ...]]],
        tuning: Mapping[str, Tuning],
    ) -> None:
        """`hire` starts a job's processes. `tuning` is this node's own, for each family."""
        self._hire = hire
        self._tuning = tuning
        self._searches: dict[JobId, asyncio.Task[Search | Team]] = {}
        self._schedules: dict[JobId, Schedule] = {}

    def prepare(self, spec: Spec, schedule: Schedule) -> "asyncio.Task[Search | Team]":
        if self._schedules.get(spec.id) != schedule:
            self.forget(spec.id)
            self._schedules[spec.id] = schedule
            tuning = dict(schedule.tuning + self._tuning.get(spec.family, ()))
            tuned = replace(schedule, tuning=tuple(tuning.items()))
            self._searches[spec.id] = asyncio.create_task(self._build(spec, tuned))
        return self._searches[spec.id]

    def ready(self, job: JobId) -> Search | Team | None:
        task = self._searches.get(job)
        return task.result() if task and task.done() and not task.exception() else None

    def forget(self, job: JobId) -> None:
        if task := self._searches.pop(job, None):
            task.cancel()
        self._schedules.pop(job, None)

    async def _build(self, spec: Spec, schedule: Schedule) -> Search | Team:
        family = await in_background(lambda: family_of(spec, schedule.tuning))
        if family.compiled:
            return await in_background(lambda: build_search(family, schedule, spec))
        return Team(family, await self._hire(spec, schedule))


def build_search(family: Family, schedule: Schedule, spec: Spec | None = None) -> Search:
    from treeswarm.kernels.engine.cursor import Cursor
    from treeswarm.kernels.engine.frontier import Explorer
    from treeswarm.kernels.jit import cache

    importlib.import_module("treeswarm.node.stint")  # Now, and not while the first thieves wait.
    announced = threading.Event()

    def announce() -> None:
        if not announced.is_set():
            announced.set()
            log.info("compiling the %s kernel for this machine; this is done once", family.name)

    with cache.announcing(announce):
        lister = family.lister() if spec and spec.listing else None
        kernel = lister if lister and not family.optimises else family.kernel()
        for each in filter(None, {kernel, lister}):
            Cursor(each, WHOLE)
            if schedule.name != "steal":
                Explorer(each)
        prior = None if schedule.share == "global" else family.prior()
        search = Search(family, kernel, lister, prior=prior)
    if schedule.has_tasks:
        most = MOST_MODULO_TASKS if schedule.name == "modulo" else MOST_TASKS
        search.cuts = Explorer(kernel).tasks(schedule.depth, most)
    return search
