"""Running a function of this package in another process, for code that holds the GIL.

Values cross its standard input and output pickled, since both ends are this node.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import IO


def spawn(serve: Callable[[], None]) -> "subprocess.Popen[bytes]":
    # In a session of its own, Ctrl-C reaches only the node, which then ends things in order.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {serve.__module__} as m; m.{serve.__name__}()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        env=os.environ | {"PYTHONHASHSEED": "0"},  # Then every worker walks a set in one order.
    )


def pipes_to_the_node() -> tuple[IO[bytes], IO[bytes]]:
    """On the process's side: from where to read, and where to write."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What the steps print must not end up among the values.
    return pipes


def send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()
