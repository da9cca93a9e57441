"""The node's side of a confined process: its folders, its environment and its limits.

What the process then does to itself is in `sandbox`.
"""

import contextlib
import functools
import json
import os
import re
import site
import sys
import tempfile
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Final, NamedTuple

from treeswarm.kernels.contract import SCRATCH_VARIABLE
from treeswarm.kernels.jit.cache import cache_folder
from treeswarm.node.system import autogroups, folders, quotas
from treeswarm.node.system.escaping import plain
from treeswarm.node.system.sandbox import Policy
from treeswarm.node.system.subprocesses import Child, Launch, end_in_words

MEANS: Final = "Landlock and seccomp"
SANDBOX: Final = "treeswarm.node.system.sandbox"
PROBE_S: Final = 120.0
MAX_CACHES: Final = 16
CACHE_LIFE_S: Final = 30 * 24 * 3600
INHERITED: Final = (
    *("LANG", "LC_ALL", "LC_CTYPE", "PYTHONHOME", "PYTHONNOUSERSITE", "PYTHONUTF8"),
    *("NUMBA_BOUNDSCHECK", "NUMBA_CPU_FEATURES", "NUMBA_CPU_NAME"),
)
SEARCH_PATHS: Final = ("LD_LIBRARY_PATH", "PYTHONPATH")


class Confinement(NamedTuple):
    code_hash: str | None  # Processes with the same one share a cache. With none, nothing is kept.
    private: tuple[Path, ...] = ()  # The node's folders, besides the usual ones.
    niceness: int = 0


class ConfinedChild(Child):
    """A child that is confined before its module is imported. Its `errors` must be read.

    It ends with the thread that starts it.
    """

    def __init__(self, confinement: Confinement, module: str, *arguments: str) -> None:
        """Raises OSError."""
        self._confinement = confinement
        try:
            super().__init__(
                module, *arguments, own_session=autogroups.are_needed(confinement.niceness)
            )
        except OSError:
            folders.remove(self.scratch)
            raise
        self.account = quotas.Account(self.pid, self.scratch, self._cache, self.kill)
        quotas.WATCHDOG.watch(self.account)

    def _launch(self, module: str, arguments: tuple[str, ...]) -> Launch:
        limits = quotas.limits()
        self.scratch.mkdir(mode=0o700)
        self._cache = _cache_for(self._confinement.code_hash) or self.scratch
        policy = Policy(
            os.getpid(),
            [str(self.scratch), str(self._cache)],
            os.path.expanduser("~"),  # noqa: PTH111, which raises
            [str(each.absolute()) for each in (*self._confinement.private, *_private_folders())],
            limits.address_space_bytes,
            limits.disk_bytes,
            self._confinement.niceness,
        )
        command = SANDBOX, json.dumps(policy), module, *arguments
        return Launch(command, _environment(self.scratch, self._cache), is_confined=True)

    def _clear_away(self) -> None:
        quotas.WATCHDOG.forget(self.account)
        folders.remove(self.scratch)
        if self.account.is_cache_overfull():
            folders.remove(self._cache)


@functools.cache
def why_not_confinable() -> str | None:
    """It confines a process to find out, which takes a fraction of a second, once."""
    if sys.platform != "linux":
        return f"confinement needs Linux, for {MEANS}"
    try:
        child = ConfinedChild(Confinement(None), f"{SANDBOX}.probe")
    except OSError as error:
        return f"a confined process cannot be started: {error.strerror}"
    assert child.errors
    with child.input, child.output, child.errors:
        status = child.wait(PROBE_S)
        said = child.errors.read().decode(errors="replace").splitlines()
    if status:
        return plain(said[-1]) if said else f"a confined process {end_in_words(status)}"
    return None


def _private_folders() -> Iterable[Path]:
    import platformdirs

    return Path(tempfile.gettempdir()), cache_folder(), platformdirs.user_state_path("treeswarm")


def _environment(scratch: Path, cache: Path) -> dict[str, str]:
    kept = {name: os.environ[name] for name in INHERITED if name in os.environ}
    for name in filter(os.environ.get, SEARCH_PATHS):  # It starts in another folder.
        kept[name] = ":".join(str(Path(each).absolute()) for each in os.environ[name].split(":"))
    return kept | {
        **dict.fromkeys(("HOME", "TMPDIR", SCRATCH_VARIABLE), str(scratch)),
        "TREESWARM_CACHE": str(cache),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONHASHSEED": "0",
        "OPENBLAS_NUM_THREADS": "1",
    }


def _cache_for(code_hash: str | None) -> Path | None:
    """A folder in which the node itself never looks for a kernel. None if it cannot be made."""
    if code_hash is None:
        return None
    if not re.fullmatch(r"\w{1,128}", code_hash, re.ASCII):
        raise ValueError(f"{code_hash!r} is not a hash")
    cache = cache_folder().absolute() / "confined" / code_hash
    try:
        for folder in (cache_folder(), cache.parent, cache):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        os.utime(cache)
    except OSError:
        return None
    threading.Thread(target=remove_old_caches, args=(cache.parent,), daemon=True).start()
    return cache


def remove_old_caches(parent: Path) -> None:
    with contextlib.suppress(OSError):
        used_at = {cache: cache.lstat().st_mtime for cache in parent.iterdir()}
        for rank, cache in enumerate(sorted(used_at, key=lambda each: -used_at[each])):
            is_old = rank >= MAX_CACHES or time.time() - used_at[cache] > CACHE_LIFE_S
            if is_old and not quotas.WATCHDOG.is_in_use(cache):
                folders.remove(cache)
