"""The disk cache of machine code and tables, and the hashes of the sources that key it.

numba's own cache misses an edit to a callee in another file, and raises where nothing is
writable. This one is keyed on the content of the sources, and is only ever an optimisation.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Final

from treeswarm.kernels.file_locks import wait_for_lock

LOCK_PATIENCE_S: Final = 120  # A process that has held the lock this long is presumed frozen.
KERNELS: Final = Path(__file__).parents[1]

_listener = threading.local()


def cache_folder() -> Path:
    """Where compiled code and tables are kept. It may be missing or read-only."""
    if chosen := os.environ.get("TREESWARM_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("treeswarm")


def is_cache_writable() -> bool:
    try:
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_folder()).close()
    except OSError:
        return False
    return True


def cached(name: str, build: Callable[[], bytes]) -> bytes:
    """The bytes kept under a name, built first if they are missing or damaged. An empty
    result is not kept."""
    path = cache_folder() / name
    content = _read(path)
    if content is None:
        with building(name):
            content = _read(path)
            if content is None:
                content = build()
                if content:
                    _write(path, content)
    return content


@contextlib.contextmanager
def building(name: str) -> Iterator[None]:
    """Announce slow work, and let only one of the processes that share the cache do it."""
    if notify := getattr(_listener, "notify", None):
        notify()
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            wait_for_lock(cache_folder() / f"{name}.lock", held, LOCK_PATIENCE_S)
        yield


@contextlib.contextmanager
def announcing(notify: Callable[[], None]) -> Iterator[None]:
    """Have `notify` called whenever this thread is about to compile, or to build a table."""
    _listener.notify = notify
    try:
        yield
    finally:
        _listener.notify = None


def sources_hash(files: Iterable[Path], kernels: Path = KERNELS) -> list[str]:
    """The hashes of all the sources that go into the machine code of functions in these files."""
    sources = {kernels / "contract.py", kernels / "engine", kernels / "jit"}
    sources.update(_subject_of(file, kernels) for file in files)
    return sorted(source_hash(source, source.is_relative_to(kernels)) for source in sources)


@functools.cache
def source_hash(source: Path, with_subfolders: bool = True) -> str:
    """A hash of a Python file, or of those in a folder, to key what is built from them."""
    found = source.glob("**/*.py" if with_subfolders else "*.py") if source.is_dir() else [source]
    content = b"\0".join(path.read_bytes() for path in sorted(found))
    return hashlib.blake2b(content, digest_size=16).hexdigest()


def _subject_of(file: Path, kernels: Path) -> Path:
    """The whole folder of the family, or other part of `kernels`, that a file belongs to."""
    if not file.is_relative_to(kernels):
        return file.parent
    parts = file.relative_to(kernels).parts
    return kernels.joinpath(*parts[: 2 if parts[0] == "families" else 1])


def _read(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            checksum, content = file.read(32), file.read()
    except OSError:
        return None
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
