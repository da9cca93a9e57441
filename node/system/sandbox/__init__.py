"""What a process does to itself before it runs code that it cannot trust. It needs no privilege.

    files.py          Landlock: what it may read, and where it may write
    system_calls.py   seccomp: it stays one process, with no socket, and can reach no other
    __main__.py       both of these, resource limits, and the loss of root's capabilities

The node's side is in `confinement.py`.
"""

from typing import NamedTuple


class Policy(NamedTuple):
    parent: int
    writable: list[str]
    home: str
    private: list[str]  # Never readable, even if one lies inside the Python installation.
    address_space_bytes: int
    file_bytes: int
    niceness: int  # Of every thread, since the code may start its own.


class UnavailableError(Exception):
    """This system lacks something that confinement needs. The message names it."""
