"""Where a runner lives: in a child process, or in this one. Both call back from other threads."""

import contextlib
import dataclasses
import itertools
import queue
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Final, Protocol

import msgspec

from treeswarm.kernels.contract import InputError
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.traits import Traits
from treeswarm.node.runner import messages, untrusted
from treeswarm.node.runner.messages import Answer, Order
from treeswarm.node.runner.runner import Runner
from treeswarm.node.system import autogroups
from treeswarm.node.system.confinement import ConfinedChild, Confinement
from treeswarm.node.system.file_lines import FileLines, take_from_runner
from treeswarm.node.system.subprocesses import Child, end_in_words
from treeswarm.p2p.codec import MalformedError

RUNNER: Final = "treeswarm.node.runner"
LAST_WORDS_S: Final = 1.0
IMPORT_S: Final = 120.0


class Host(Protocol):
    pid: int | None  # If it is a process of its own.

    def send(self, order: Order) -> None:
        """It never waits."""

    def end(self) -> None: ...

    def join(self) -> None:
        """After `end`: wait until nothing of it is left, if that can be done."""


class ThisProcess:
    def __init__(self, niceness: int, hear: Callable[[Answer], None]) -> None:
        self._runner = Runner(niceness, hear)
        self.pid: int | None = None

    def send(self, order: Order) -> None:
        self._runner.obey(order)

    def end(self) -> None:
        self._runner.close()

    def join(self) -> None:
        """A thread cannot be killed, and this one may be compiling."""


class ChildProcess:
    def __init__(
        self, niceness: int, hear: Callable[[Answer], None], on_end: Callable[[str], None]
    ) -> None:
        """`on_end` is told how it ended, after its last answer. Raises OSError."""
        self._own_session = autogroups.are_needed(niceness)
        self._child = self._start(str(niceness))
        self.pid: int | None = self._child.pid
        self._hear, self._on_end = hear, on_end
        self._fault = ""
        self._unsent: dict[object, Order] = {}
        self._keys: queue.SimpleQueue[object] = queue.SimpleQueue()  # None ends the thread.
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        for target in (self._write, self._watch):
            threading.Thread(target=target, daemon=True).start()

    def send(self, order: Order) -> None:
        # Newer knowledge replaces what is unsent, so a runner that is stuck fills no memory here.
        key = ("show", order.kernel) if isinstance(order, messages.Show) else next(self._numbers)
        with self._lock:
            if key not in self._unsent:
                self._keys.put(key)
            self._unsent[key] = order

    def end(self) -> None:
        self._child.kill()

    def join(self) -> None:
        self._child.wait()

    def _start(self, *arguments: str) -> Child:
        return Child(RUNNER, *arguments, own_session=self._own_session)

    def _answers(self, pipe: IO[bytes]) -> Iterator[Answer]:
        while True:
            yield messages.read_answer(pipe)

    def _take_spool(self, name: object) -> FileLines:
        return take_from_runner(self._child.scratch, name)

    def _how_it_ended(self, status: int) -> str:
        return self._fault or end_in_words(status)

    def _write(self) -> None:
        with contextlib.suppress(OSError), self._child.input as pipe:
            while (key := self._keys.get()) is not None:
                with self._lock:
                    order = self._unsent.pop(key)
                messages.write_order(pipe, order)

    def _read(self) -> None:
        try:
            with contextlib.suppress(EOFError, OSError), self._child.output as pipe:
                for answer in self._answers(pipe):
                    self._hear(self._with_spools(answer))
        except MalformedError:
            self._fault = "sent a malformed answer"
        finally:
            self._child.kill()

    def _with_spools(self, answer: Answer) -> Answer:
        """Take over the files that a report names, so that they outlive the runner."""
        if not (isinstance(answer, messages.Reported) and answer.report.spools):
            return answer
        try:
            spools = list(map(self._take_spool, answer.report.spools))
        except ValueError as error:
            raise MalformedError(str(error)) from None
        report = dataclasses.replace(answer.report, spools=tuple(spools))
        return messages.Reported(report, answer.measures)

    def _watch(self) -> None:
        """The end of its output would not do: a process that it forked may hold that open."""
        status = self._child.wait()
        self._reader.join(LAST_WORDS_S)
        self._keys.put(None)
        self._on_end(self._how_it_ended(status))


class ConfinedProcess(ChildProcess):
    """For code that came from another peer. `hear` should wait until the answer is dealt with."""

    _child: ConfinedChild

    def __init__(
        self,
        confinement: Confinement,
        niceness: int,
        hear: Callable[[Answer], None],
        on_end: Callable[[str], None],
    ) -> None:
        self._confinement = confinement
        super().__init__(niceness, hear, on_end)
        threading.Thread(target=self._log_what_it_prints, daemon=True).start()

    def _start(self, *arguments: str) -> Child:
        return ConfinedChild(self._confinement, RUNNER, *arguments)

    def _answers(self, pipe: IO[bytes]) -> Iterator[Answer]:
        return untrusted.answers_in(pipe)

    def _take_spool(self, name: object) -> FileLines:
        return untrusted.copy_of_spool(super()._take_spool(name))

    def _how_it_ended(self, status: int) -> str:
        return self._child.account.excess or super()._how_it_ended(status)

    def _log_what_it_prints(self) -> None:
        assert self._child.errors
        with contextlib.suppress(OSError), self._child.errors as pipe:
            for line in untrusted.printed_in(pipe):
                self._hear(line)


def offer_file(path: Path) -> None:
    """For `--load`: have a child check a file, and keep it for the runners. Raises InputError."""
    source = user_code.file_source(path)
    user_code.offer(msgspec.structs.replace(source, searches=searches_of(source, str(path))))


def searches_of(source: user_code.Source, name: str) -> dict[str, Traits]:
    """Have a child import some code of this machine's user. Raises InputError."""
    outcomes: queue.SimpleQueue[Answer | str] = queue.SimpleQueue()

    def hear(answer: Answer) -> None:
        if isinstance(answer, messages.Reply):
            outcomes.put(answer)

    child = ChildProcess(0, hear, outcomes.put)
    try:
        child.send(messages.Inspect(0, source, name))
        outcome = outcomes.get(timeout=IMPORT_S)
    except queue.Empty:
        outcome = f"had not finished after {IMPORT_S:.0f} s"
    finally:
        child.end()
        child.join()
    match outcome:
        case messages.Inspected(searches=searches):
            return searches
        case messages.Refused(reason=reason):
            raise InputError(reason)
        case _:
            raise InputError(f"{name}: the process that imported it {outcome}")
