"""The `treeswarm` command. It imports the node lazily, so `--help` and `status` are quick."""

import contextlib
import gc
import io
import os
import sys
from typing import Final, NoReturn

from treeswarm.kernels.contract import InputError
from treeswarm.node import errors
from treeswarm.node.system.escaping import plain

TYPER_INTERRUPTED: Final = 130


def main() -> NoReturn:
    sys.set_int_max_str_digits(0)  # Counts may have any number of digits.
    gc.set_threshold(50_000)  # Importing numba makes many objects and no garbage.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin, and none is used.
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # An answer must not be lost to a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = _as_a_rank() if sys.argv[1:2] == ["run"] and "--mpi" in sys.argv else _command()
    os._exit(status)  # Everything is saved, and a thread may still be compiling.


def _as_a_rank() -> int:
    from treeswarm.node.launch import mpi

    try:
        return mpi.take_part(_command)
    except errors.NodeError as error:
        return _complain(str(error), errors.FAILED)


def _command() -> int:
    status = _dispatch()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    return status


def _dispatch() -> int:
    import typer

    from treeswarm.node.cli.app import app

    try:
        status = app(prog_name="treeswarm", standalone_mode=False) or errors.DONE
        sys.stdout.flush()
    except InputError as error:
        return _complain(str(error), errors.BAD_INPUT)
    except errors.NodeError as error:
        return _complain(str(error), errors.FAILED)
    except errors.ReaderGoneError:
        return errors.READER_GONE
    except OSError as error:
        return _complain(f"{error.filename or 'cannot write'}: {error.strerror}", errors.FAILED)
    except typer.TyperException as error:
        message = error.format_message()
        if message.startswith("Usage:"):
            print(message, file=sys.stderr)
            return errors.BAD_INPUT
        return _complain(message, error.exit_code)
    except (KeyboardInterrupt, typer.Abort):
        return errors.UNFINISHED
    return errors.UNFINISHED if status == TYPER_INTERRUPTED else int(status)


def _complain(message: str, status: int) -> int:
    with contextlib.suppress(OSError):
        print(f"error: {plain(message)}", file=sys.stderr)
    return status
