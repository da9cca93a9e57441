"""A lock that needs nothing of a file system but to rename a folder.

A claim is a folder with one empty file in it, whose name says which process owns it. It is made
under another name and renamed into place, which fails, even between hosts, if a claim is there.
A dead owner's file is removed by its name, which no other has, and the folder only if it is then
empty. So of two processes that find the same dead claim, neither can remove the other's new one.

A claim never expires, since its owner may be frozen or cut off, and write again when it wakes.
"""

import contextlib
import errno
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Final, Literal, NamedTuple, TypeAlias

from treeswarm.node.system.mounts import mount_of
from treeswarm.node.system.process_ids import ProcessId

VERSION: Final = "1"
ATTEMPTS: Final = 8

# Whom the `flock` that goes with a claim keeps out.
Reach: TypeAlias = Literal["none", "host", "all"]


class TakenError(Exception):
    """`doubt` says what to do, if the owner may be dead and that cannot be told from here."""

    def __init__(self, doubt: str = "") -> None:
        self.doubt = doubt

    @classmethod
    def perhaps(cls, by: str, evidence: Path) -> "TakenError":
        return cls(
            f"is claimed by {by}, and it cannot be told from here whether that still runs. "
            f"Stop it there; or, if you are sure that it has ended, delete {evidence}"
        )


class Owner(NamedTuple):
    process: ProcessId
    reach: str
    folder: str  # The inode of the folder that the claim was made in. A copy has another.

    def is_running(self, own_reach: Reach, folder: str) -> bool | None:
        """As judged by one who holds the `flock`, as far as there is one. None: cannot tell."""
        is_running = self.process.is_running()
        if self.reach == own_reach == "all":  # Then it lives only if its lock file was deleted.
            return bool(is_running) and self.folder == folder
        is_same_kernel = bool(self.process.boot) and self.process.boot == ProcessId.own().boot
        if is_running is None and is_same_kernel and "none" not in (self.reach, own_reach):
            return False  # It was in another container.
        return is_running


def reach_of(is_locked: bool, path: Path) -> Reach:
    if not is_locked:
        return "none"
    return "host" if mount_of(path).keeps_locks_to_host else "all"


@contextlib.contextmanager
def claiming(
    claim: Path, reach: Reach, check_lock: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Raises TakenError, or OSError if it cannot be written.

    `check_lock` is to raise if the caller's `flock` is on a file that has since been deleted.
    """
    token = secrets.token_hex(4)
    name = "+".join([VERSION, ProcessId.own().text(), reach, _inode_around(claim), token])
    draft = claim.with_name(f"{claim.name}.{token}")
    # First, so that a full disk does not hide a living owner.
    _clear_if_dead(claim, reach, check_lock)
    try:
        draft.mkdir(mode=0o700)
        (draft / name).touch(mode=0o600, exist_ok=False)
        _put_in_place(draft, claim, name, reach, check_lock)
    finally:
        _remove(draft, name)
    try:
        yield
    finally:
        _remove(claim, name)


def _put_in_place(
    draft: Path, claim: Path, name: str, reach: Reach, check_lock: Callable[[], None]
) -> None:
    for _ in range(ATTEMPTS):
        try:
            draft.rename(claim)
            return
        except OSError as error:
            refusal = error
        if (claim / name).exists():  # NFS repeats a call whose answer was lost, and then it fails.
            return
        _clear_if_dead(claim, reach, check_lock)
    if refusal.errno in (errno.ENOTEMPTY, errno.EEXIST):
        raise TakenError.perhaps("another process", claim)
    raise refusal


def _clear_if_dead(claim: Path, reach: Reach, check_lock: Callable[[], None]) -> None:
    try:
        names = [path.name for path in claim.iterdir()]
    except FileNotFoundError:
        return
    except OSError as error:
        if error.errno == errno.ESTALE:  # Another host has just removed it.
            return
        raise
    for name in names:
        if not (owner := _owner_named(name)):
            raise TakenError.perhaps("another version of treeswarm", claim)
        is_running = owner.is_running(reach, _inode_around(claim))
        if is_running:
            raise TakenError
        if is_running is None:
            raise TakenError.perhaps(f"process {owner.process.pid} on {owner.process.host}", claim)
    # After the names were read, so that none is of an owner who has locked a newer file.
    check_lock()
    _remove(claim, *names)


def _owner_named(name: str) -> Owner | None:
    with contextlib.suppress(ValueError):
        version, process, reach, folder, _ = name.split("+")
        if version == VERSION:
            return Owner(ProcessId.parse(process), reach, folder)
    return None


def _inode_around(claim: Path) -> str:
    return str(claim.parent.stat().st_ino)


def _remove(claim: Path, *names: str) -> None:
    with contextlib.suppress(OSError):
        for name in names:
            (claim / name).unlink(missing_ok=True)
        claim.rmdir()
