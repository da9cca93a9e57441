"""Running one part, and reading both its outputs.

The program stays in the runner's process group. A node ends that whole group to cancel, pause or
stop, so a part that was ended reports nothing at all.
"""

import os
import re
import signal
import subprocess
import threading
from collections.abc import Callable, Sequence
from typing import IO, Final

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.engine.spool import Spool
from treeswarm.kernels.families.program.counting import PatternSum

READ_BYTES: Final = 1 << 18
TAIL_BYTES: Final = 260  # A reason for failure has room for this much, and a few words.
LAST_WORDS_S: Final = 1.0


class Output:
    """One pipe of a part."""

    def __init__(self, pattern: re.Pattern[bytes] | None, spool: Spool | None = None) -> None:
        self.lines = 0
        self.sum = PatternSum(pattern) if pattern else None
        self.error: Exception | None = None
        self.is_wanted = True
        self._spool = spool
        self._tail = b""

    def read(self, pipe: IO[bytes], on_error: Callable[[], None]) -> None:
        try:
            with pipe:
                while (block := pipe.read(READ_BYTES)) and self.is_wanted:
                    self._feed(block)
                    self._tail = (self._tail + block[-TAIL_BYTES - 1 :])[-TAIL_BYTES - 1 :]
            if self._tail and not self._tail.endswith(b"\n"):
                self._feed(b"\n")
        except Exception as error:
            self.error = error
            on_error()

    def ending(self) -> str:
        """Its last words, on one line."""
        lines = self._tail[-TAIL_BYTES:].decode(errors="replace").splitlines()
        text = " | ".join(filter(None, map(str.strip, lines)))
        is_cut = len(self._tail) > TAIL_BYTES or len(text) > TAIL_BYTES
        return "…" * is_cut + text[-TAIL_BYTES:]

    def _feed(self, block: bytes) -> None:
        if self.sum:
            self.sum.feed(block)
        else:
            self.lines += block.count(b"\n")
        if self._spool:
            self._spool.write(block)


def run_part(
    words: Sequence[str], name: str, pattern: re.Pattern[bytes] | None, spool: Spool | None
) -> int:
    """Returns its count. Raises InputError, in which the part is called `name`."""
    output, errors = Output(pattern, spool), Output(pattern)
    try:
        status = _run(words, output, errors)
    except OSError as error:
        raise InputError(f"{name} cannot be started: {words[0]}: {error.strerror}") from None
    if fault := output.error or errors.error:
        raise InputError(f"{name}: {fault}") from fault
    if status:
        raise InputError(f"{name} {_in_words(status)}{_quoted(errors, 'standard error')}")
    if not (output.sum and errors.sum):
        return output.lines
    if not (output.sum.matches or errors.sum.matches):
        ending = _quoted(errors, "standard error") or _quoted(output, "output")
        raise InputError(f"--count matches nothing that {name} printed{ending}")
    return output.sum.total + errors.sum.total


def _run(words: Sequence[str], output: Output, errors: Output) -> int:
    process = subprocess.Popen(
        words,
        bufsize=0,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={name: value for name, value in os.environ.items() if name != "TREESWARM_INVITE"},
    )
    readers = [
        threading.Thread(target=each.read, args=(pipe, process.kill), daemon=True)
        for each, pipe in ((output, process.stdout), (errors, process.stderr))
    ]
    for reader in readers:
        reader.start()
    status = process.wait()
    for reader in readers:
        # What it has started may still be printing. After a failure, that is not worth waiting for.
        reader.join(LAST_WORDS_S if status else None)
    output.is_wanted = errors.is_wanted = False
    return status


def _in_words(status: int) -> str:
    if status > 0:
        return f"exited with status {status}"
    names = {each.value: each.name for each in signal.Signals}
    return f"died of {names.get(-status, f'signal {-status}')}"


def _quoted(output: Output, which: str) -> str:
    return f"; its {which} ends: {ending}" if (ending := output.ending()) else ""
