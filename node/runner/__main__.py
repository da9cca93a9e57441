"""A runner in a child process. It ends when its input closes."""

import contextlib
import gc
import io
import logging
import pickle
import sys
import threading
import time
from typing import IO, Final

from treeswarm.node.jobs.builder import encodable
from treeswarm.node.runner import messages
from treeswarm.node.runner.runner import Runner
from treeswarm.node.system.subprocesses import exit_with_children, pipes_to_the_parent

HEARTBEAT_S: Final = 10.0

log = logging.getLogger("treeswarm")


class Answers(logging.Handler):
    """The pipe to the node, which also writes this process's log."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__()
        self._pipe = pipe
        self._writing = threading.Lock()

    def tell(self, answer: messages.Answer) -> None:
        frame = messages.framed(answer)
        with self._writing, contextlib.suppress(OSError):
            self._pipe.write(frame)
            self._pipe.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.tell(messages.Logged(record.levelno, encodable(self.format(record))))


def keep_house(answers: Answers, has_freed: threading.Event) -> None:
    while True:
        time.sleep(HEARTBEAT_S)
        answers.tell(messages.Heartbeat())
        if has_freed.is_set():
            has_freed.clear()
            gc.collect()  # A kernel may be large, and part of a cycle.


def serve() -> None:
    sys.set_int_max_str_digits(0)
    gc.set_threshold(50_000)  # Importing numba makes many objects and no garbage.
    orders, pipe = pipes_to_the_parent()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)  # It will be killed, with no time to flush.
    answers, has_freed = Answers(pipe), threading.Event()
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(answers)
    runner = Runner(int(sys.argv.pop()), answers.tell)
    threading.Thread(target=keep_house, args=(answers, has_freed), daemon=True).start()
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            runner.obey(order := messages.read_order(orders))
            if isinstance(order, messages.Free):
                has_freed.set()
    exit_with_children()


if __name__ == "__main__":
    serve()
