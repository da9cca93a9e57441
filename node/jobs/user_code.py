"""Families from users' own code, and how they reach the processes that this one starts.

Code never comes from the swarm: only from a file or a class that this machine's user named.
"""

import sys
from pathlib import Path
from typing import Any, Final

import msgspec

from treeswarm.kernels import registry
from treeswarm.kernels.contract import Family, InputError


class Source(msgspec.Struct, frozen=True):
    """A file; or a class that may exist only in memory, for a child process on this machine."""

    file: str = ""
    pickled: bytes = b""
    code_hash: str = ""
    import_path: tuple[str, ...] = ()


_SOURCES: Final[dict[str, Source]] = {}


def source_of(family: str) -> Source | None:
    return _SOURCES.get(family)


def load_file(path: Path) -> list[type[Family]]:
    """Install the searches in a file, for this process. Raises InputError."""
    from treeswarm.kernels.user.family import family_for
    from treeswarm.kernels.user.loading import searches_in

    families: list[type[Family]] = [family_for(search) for search in searches_in(path)]
    if not families:
        raise InputError(f"{path} defines no subclass of treeswarm.Search")
    for family in families:
        _install(family, Source(file=str(path.resolve())))
    return families


def load_class(search: Any, is_shipped: bool) -> type[Family]:
    """Install a search, for this process and, if `is_shipped`, for those that it starts."""
    from treeswarm.kernels.user.family import family_for

    family = family_for(search)
    _install(family, _source_for(search, family) if is_shipped or not family.compiled else None)
    return family


def load(source: Source | None) -> None:
    """In a child process or on another rank: install what the lead has."""
    if source and source.pickled:
        import pickle

        from treeswarm.kernels.user.family import family_for

        sys.path[:0] = source.import_path
        _install(family_for(pickle.loads(source.pickled), source.code_hash), source)
    elif source:
        load_file(Path(source.file))


def _install(family: type[Family], source: Source | None) -> None:
    registry.install(family)
    if source:
        _SOURCES[family.name] = source


def _source_for(search: Any, family: Any) -> Source:
    import cloudpickle

    try:
        return Source("", cloudpickle.dumps(search), family.code_hash, tuple(sys.path))
    except Exception as error:  # As with a ctypes function among its globals.
        if file := getattr(sys.modules.get(search.__module__), "__file__", None):
            return Source(file=str(Path(file).resolve()))
        raise InputError(
            f"{search.__name__} cannot be sent to other processes ({error}); put it in a file"
        ) from None
