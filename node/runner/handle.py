"""The node's side of one runner: what it has been asked, and has not yet finished."""

import asyncio
import contextlib
import dataclasses
import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Final, NamedTuple, Protocol, TypeAlias, TypeVar

from treeswarm.kernels.contract import Data
from treeswarm.node.jobs.user_code import Source
from treeswarm.node.runner import messages
from treeswarm.node.runner.crashes import Crashes
from treeswarm.node.runner.hosts import ChildProcess, ConfinedProcess, Host, ThisProcess
from treeswarm.node.runner.messages import Answer, Reply
from treeswarm.node.system.confinement import Confinement
from treeswarm.p2p.index import Range
from treeswarm.p2p.protocol.effects import Assign
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import Schedule, Spec

REPEAT_REPORT_S: Final = 30.0
PROMPT_S: Final = 60.0  # How long a request may keep its runner from yielding to other programs.

Wanted = TypeVar("Wanted", bound=Reply)

log = logging.getLogger("treeswarm")


class RunnerEndedError(Exception):
    """The runner ended before it replied. The message says how, unless the node ended it."""


Outcome: TypeAlias = "asyncio.Future[Reply | RunnerEndedError]"


class RefusedError(Exception):
    def __init__(self, refusal: messages.Refused) -> None:
        super().__init__(refusal.reason)
        self.refusal = refusal


@dataclass(eq=False)
class OpenKernel:
    """A job's kernel in one epoch. Each runner that works on the job builds it for itself."""

    number: int
    spec: Spec
    schedule: Schedule  # With this node's own tuning.
    epoch: str | None = None  # None while it is prepared ahead of its job.
    fingerprint: str = ""  # The submitter's; or else, once it is built, the first runner's.
    source: Source | None = None
    confined_as: str | None = None  # The hash of its code, if that must run confined.
    allowed: tuple[str, ...] = ()  # The programs that it may run.
    compiled: bool = True
    is_sampled: bool = False  # Known once it is built,
    is_corrected: bool = False  # like this.
    knowledge: Data = None
    needs_new_runner: bool = False  # A process keeps a library that has since been rebuilt.
    has_failed: bool = False
    closed_at: float | None = None
    crashes: Crashes = field(default_factory=Crashes)


@dataclass
class Assignment:
    kernel: OpenKernel
    left: Range | None
    reported_at: float
    busy_s: float = 0.0


class Pending(NamedTuple):
    kernel: OpenKernel
    may_be_killed: bool  # If its kernel is closed, or the node paused.
    reply: Outcome
    prompt_until: float


class Listener(Protocol):
    def on_report(self, assignment: Assignment, report: Report) -> None: ...
    def on_doubt(self, kernel: OpenKernel) -> None: ...
    def on_end(self, runner: "RunnerHandle", how: str) -> None: ...


class RunnerHandle:
    def __init__(
        self,
        is_child: bool,
        is_quiet: bool,
        niceness: int,
        listener: Listener,
        confinement: Confinement | None = None,
    ) -> None:
        """One that `is_quiet` would only repeat another's log."""
        self.assignments: dict[int, Assignment] = {}  # By worker.
        self.pending: dict[int, Pending] = {}  # By request.
        self.builds: dict[OpenKernel, Outcome] = {}
        self.used_at = self._heard_at = time.monotonic()
        self.has_ended = False
        self.is_confined = confinement is not None
        self._is_child, self._is_quiet, self._listener = is_child, is_quiet, listener
        self._loop = asyncio.get_running_loop()
        self._host: Host | None = None
        hear, on_end = self._on_loop(self._hear), self._on_loop(self.end)
        try:
            if confinement:
                self._host = ConfinedProcess(confinement, niceness, self._hear_and_wait, on_end)
            elif is_child:
                self._host = ChildProcess(niceness, hear, on_end)
            else:
                self._host = ThisProcess(niceness, hear)
        except OSError as error:
            on_end(f"could not be started ({error.strerror})")

    @property
    def at_work_on(self) -> set[OpenKernel]:
        return {each.kernel for each in self.assignments.values()} | {
            each.kernel for each in self.pending.values()
        }

    @property
    def pid(self) -> int | None:
        return self._host.pid if self._host else None

    def is_yielding(self, now: float) -> bool:
        """A search is; but a job would hardly start on a busy machine if compiling were too."""
        return all(now >= each.prompt_until for each in self.pending.values())

    def send(self, order: messages.Order) -> None:
        if self._host and not self.has_ended:
            self._host.send(order)

    def ask(self, request: messages.Request, kernel: OpenKernel) -> Outcome:
        reply: Outcome = self._loop.create_future()
        # A built-in's build does end, and what it compiles is kept. Completing is for a command.
        is_spared = isinstance(request, messages.Complete | messages.Bound) or (
            isinstance(request, messages.Open) and not request.source
        )
        prompt_s = 0.0 if isinstance(request, messages.Sample) else PROMPT_S
        until = time.monotonic() + prompt_s
        self.pending[request.request] = Pending(kernel, not is_spared, reply, until)
        self.send(request)
        return reply

    def build(self, kernel: OpenKernel) -> Outcome:
        """Have it build a kernel, unless it has been told to. Other orders may follow at once."""
        if kernel not in self.builds:
            order = messages.Open(
                kernel.number,
                kernel.spec,
                kernel.schedule,
                kernel.source,
                kernel.fingerprint,
                kernel.allowed,
            )
            self.builds[kernel] = self.ask(order, kernel)
            self.show(kernel)
        return self.builds[kernel]

    def show(self, kernel: OpenKernel) -> None:
        if kernel in self.builds:
            self.send(messages.Show(kernel.number, kernel.knowledge))

    def free(self, kernel: OpenKernel) -> None:
        if self.builds.pop(kernel, None):
            self.used_at = time.monotonic()
            self.send(messages.Free(kernel.number))

    def search(self, kernel: OpenKernel, assign: Assign) -> None:
        self.build(kernel)
        self.assignments[assign.worker] = Assignment(kernel, assign.item.range, time.monotonic())
        self.send(messages.Search(kernel.number, assign))

    def slow_reports(self, now: float) -> Iterator[Report]:
        """A slow step is no fault, so its worker must not seem stalled while the runner lives."""
        if self._is_child and now - self._heard_at > REPEAT_REPORT_S:
            return
        for worker, each in self.assignments.items():
            if now - each.reported_at > REPEAT_REPORT_S:
                each.reported_at = now
                yield Report(worker, each.kernel.spec.id, each.left)

    def end(self, how: str = "") -> None:
        """`how` is empty if that is the node's own wish."""
        if self.has_ended:
            return
        self.has_ended = True
        if self._host:
            self._host.end()
        for each in self.pending.values():
            each.reply.set_result(RunnerEndedError(how))
        self._listener.on_end(self, how)

    def join(self) -> None:
        if self._host:
            self._host.join()

    def _on_loop(self, action: Callable[..., None]) -> Callable[[object], None]:
        def call(argument: object) -> None:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(action, argument)

        return call

    def _hear_and_wait(self, answer: Answer) -> None:
        """From another thread. So answers cannot pile up while the event loop is busy."""
        heard = threading.Event()
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._hear, answer)
            self._loop.call_soon_threadsafe(heard.set)
        while not (heard.wait(1.0) or self.has_ended or self._loop.is_closed()):
            pass

    def _hear(self, answer: Answer) -> None:
        if self.has_ended:
            return
        self._heard_at = time.monotonic()
        match answer:
            case messages.Reported(report, measures) if self._expects(report):
                assignment = self.assignments[report.worker]
                assignment.left, assignment.reported_at = report.left, self._heard_at
                assignment.busy_s += report.busy_s
                if report.released:
                    del self.assignments[report.worker]
                self._listener.on_report(assignment, dataclasses.replace(report, detail=measures))
            case Reply(request) if request in self.pending:
                self.pending.pop(request).reply.set_result(answer)
            case messages.Doubted(number):
                for kernel in [each for each in self.builds if each.number == number]:
                    self._listener.on_doubt(kernel)
            case messages.Logged(level, text):
                log.log(logging.DEBUG if self._is_quiet else level, "%s", text)
            case messages.Heartbeat():
                pass
            case _:
                self.end("sent an answer that was not asked for")

    def _expects(self, report: Report) -> bool:
        assignment = self.assignments.get(report.worker)
        return bool(assignment and assignment.kernel.spec.id == report.job)


async def reply_of(kind: type[Wanted], reply: Outcome) -> Wanted:
    """Raises RefusedError or RunnerEndedError."""
    answer = await asyncio.shield(reply)
    if isinstance(answer, kind):
        return answer
    if isinstance(answer, messages.Refused):
        raise RefusedError(answer)
    raise answer if isinstance(answer, Exception) else RunnerEndedError("sent the wrong answer")
