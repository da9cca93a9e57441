"""A script's or a notebook's connection to its node."""

import os
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple, Self

from treeswarm.kernels.contract import Family, InputError
from treeswarm.kernels.registry import family_named
from treeswarm.kernels.user.base import Search
from treeswarm.kernels.user.compiling.code_hash import code_hash
from treeswarm.kernels.user.compiling.fingerprint import deep_hash
from treeswarm.kernels.user.loading import is_loading
from treeswarm.node.api import FilePath, problem_of
from treeswarm.node.client import link
from treeswarm.node.client.job import Job
from treeswarm.node.client.watcher import Watcher
from treeswarm.node.control.outgoing_code import Outgoing, code_of_class
from treeswarm.node.control.submission import submission
from treeswarm.node.control.views import View
from treeswarm.node.jobs.request import request_for
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.p2p.protocol.records import Schedule


class _Packed(NamedTuple):
    family: type[Family]
    code: Outgoing
    hashes_after_use: tuple[str, str]


def connect(state: FilePath | None = None) -> "Swarm":
    """Reach the swarm through the node on a state folder: by default, that of the commands.

    Raises ConnectionError if no node of this version runs there.
    """
    if is_loading():
        raise InputError(
            'this file calls treeswarm.connect: put that under if __name__ == "__main__"'
        )
    given = state or os.environ.get("TREESWARM_STATE")
    folder = StateFolder.chosen(Path(given) if given else None)
    try:
        link.ask(folder, "watch", jobs=[], running=[])
    except ConnectionError as error:
        raise ConnectionError(str(error)) from None
    return Swarm(folder)


class Swarm:
    """What `connect` returns. Leaving its `with` block waits for nothing, and cancels nothing."""

    def __init__(self, state: StateFolder) -> None:
        self._state = state
        self._watcher = Watcher(state)
        self._packed: dict[type[Search], _Packed] = {}
        self._notices: set[str] = set()
        self._packing = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._watcher.is_closed = True

    def submit(
        self,
        search: str | type[Search],
        /,
        *arguments: Any,
        priority: int | None = None,
        verify: float | None = None,
        fresh: bool = False,
        listing: FilePath | None = None,
        **options: Any,
    ) -> Job:
        """Give the swarm a job: `submit("langford", 20)`, `submit(Queens, 8, goal="first")`.

        `search` is a family's name or your own class; `arguments` and `options` are the problem's.
        The rest are the command's options, with `listing` for `--list`. Raises InputError.
        """
        if priority is not None and not (type(priority) is int and 1 <= priority <= 1000):
            raise InputError(f"priority must be a whole number from 1 to 1000, not {priority!r}")
        if verify is not None and not (isinstance(verify, int | float) and 0 <= verify <= 1):
            raise InputError(f"verify must be from 0 to 1, not {verify!r}")
        share, path = None if verify is None else float(verify), Path(listing) if listing else None
        with self._packing:
            family, code = self._family_of(search)
            try:
                problem = problem_of(family, arguments, options, self._state.root, path)
                given = {"priority": priority, "verify": share, "trace": None}
                request = request_for(family, problem, Schedule(), bool(fresh), **given)
                sent = submission(request, family(problem).prior(), path, code)
            finally:
                if code and not isinstance(search, str):
                    self._packed[search] = _Packed(family, code, _hashes_of(search))
        view = link.ask(self._state, "submit", link.RESTART_S, **sent)
        if code and code.notice not in self._notices:  # A sweep says it once.
            self._notices.add(code.notice)
            print(code.notice, file=sys.stderr)
        return self._follow(view)

    def job(self, prefix: str, /) -> Job:
        """The job whose id starts so, whoever submitted it. Raises InputError."""
        asked: dict[str, Any] = {"job": str(prefix), "wait": False, "report": False}
        view = link.ask(self._state, "result", link.RESTART_S, **asked)
        job = Job(self._state, view)
        job._update(view)
        if not job.done():
            self._watcher.add(job)
        return job

    def _follow(self, view: View) -> Job:
        if view["status"] != "running":
            return self.job(view["job"])
        job = Job(self._state, view)
        self._watcher.add(job)
        return job

    def _family_of(self, search: str | type[Search]) -> tuple[type[Family], Outgoing | None]:
        """A class is packed again only if its user has changed what it reads. What its own
        `__init__` did to a global must not give the next job of a sweep other code."""
        if isinstance(search, str):
            return family_named(search), None
        known = self._packed.get(search) if isinstance(search, type) else None
        if known and known.hashes_after_use == _hashes_of(search):
            return known.family, known.code
        return code_of_class(search)


def _hashes_of(search: type[Search]) -> tuple[str, str]:
    """Each sees something that the other leaves out."""
    return code_hash(search, in_cells=True), deep_hash(search)
