"""Users' own code: which searches this process can offer, and how they reach its runners.

Only code that this machine's user named is ever offered. For code from others see `code_choice`.
"""

import io
import linecache
import os
import sys
from pathlib import Path
from typing import Any, Final

import msgspec

from treeswarm.kernels import registry
from treeswarm.kernels.contract import Family, InputError
from treeswarm.node.jobs.bundles import bundle as bundles
from treeswarm.node.jobs.bundles.importing import KeptModule, class_in, serve_modules
from treeswarm.node.jobs.traits import Traits, traits_of
from treeswarm.p2p import codec
from treeswarm.p2p.protocol.records import Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError


class Source(msgspec.Struct, frozen=True):
    """A file; a class that may exist only in memory; a bundle; or else an entry point."""

    searches: dict[str, Traits] = {}
    file: bytes = b""  # Paths are bytes, since a name need not be UTF-8.
    content: bytes = b""  # Of the file when it was named, whatever has become of it since.
    pickled: bytes = b""
    code_hash: str = ""
    deep_hash: str = ""
    import_path: tuple[bytes, ...] = ()
    is_callers_own: bool = False  # Given to `treeswarm.run`, and so free to run in its process.
    main_file: bytes = b""  # The script that a pickle came from.
    texts: dict[bytes, bytes] = {}  # Of that script, or of a notebook's cells, by file name.
    imported: tuple[tuple[str, str], ...] = ()  # What a pickle only names, and so may be edited.
    imported_hash: str = ""
    modules: dict[str, KeptModule] = {}  # The user's own that it imports, as they were submitted.
    bundle: bytes = b""

    @property
    def runner_key(self) -> str:
        """Sources that differ in this must not meet in one process. Unpickling a class again would
        change it in place, and a process has only one module of each name."""
        if self.bundle:
            return bundles.hash_of(self.bundle)
        return self.deep_hash + (codec.fingerprint(self.modules) if self.modules else "")


_SOURCES: Final[dict[str, Source]] = {}
_LOADED: Final[dict[str, Source]] = {}  # Those whose code is in this process.


def source_of(family: str) -> Source | None:
    """None for a built-in family, and for one that is not known here yet."""
    if family not in _SOURCES and (found := registry.imported(family)):
        offer(Source({family: traits_of(found)}))
    return _SOURCES.get(family)


def source_for_a_run(spec: Spec) -> Source | None:
    """A package's own `Family` brings its rules, so each peer of a run imports it in any case. It
    is then searched in the peer's process, like a built-in one."""
    if source := source_of(spec.family):
        return source
    if registry.is_built_in(spec.family, spec.tree_version):
        return None
    family = registry.family_named(spec.family)
    is_plug_in = not hasattr(family, "search_class")
    offer(source := Source({spec.family: traits_of(family)}, is_callers_own=is_plug_in))
    return source


def offer(source: Source | None) -> None:
    """Let this process's runners use a source, without importing it here."""
    if source:
        _SOURCES.update(dict.fromkeys(source.searches, source))


def not_installed(family: str) -> str:
    hint = "install it, or start the node with --load FILE"
    return f"the family `{family}` is not installed here: {hint}"


def other_code(family: str) -> str:
    return f"this peer has other code for `{family}` than the submitter had"


def file_source(path: Path) -> Source:
    """Raises InputError."""
    from treeswarm.kernels.user.loading import source_in

    return Source(
        file=os.fsencode(path.resolve()), content=source_in(path), import_path=_import_path()
    )


def load_file(path: Path, source: Source | None = None) -> list[type[Family]]:
    """Install the searches in a file, for this process and its runners. Raises InputError."""
    from treeswarm.kernels.user.family import family_for
    from treeswarm.kernels.user.loading import searches_in

    source = source or file_source(path)
    families: list[type[Family]] = [family_for(each) for each in searches_in(path, source.content)]
    _install(families, source)
    return families


def load_class(search: Any, is_shipped: bool) -> type[Family]:
    """Install a search, for this process and, if `is_shipped`, for those that it starts."""
    from treeswarm.kernels.user.family import family_for

    family = family_for(search)
    source = _source_for(search, family) if is_shipped or not family.compiled else Source()
    _install([family], msgspec.structs.replace(source, is_callers_own=True))
    return family


def pack_class(search: Any) -> tuple[type[Family], Source]:
    """A class as it is now, for the runners of a lasting node. Raises InputError."""
    from treeswarm.kernels.user.compiling.code_hash import code_hash
    from treeswarm.kernels.user.compiling.fingerprint import imported_hash
    from treeswarm.kernels.user.compiling.reach import Reach
    from treeswarm.kernels.user.family import family_for

    as_in_a_file = code_hash(search, in_cells=True) if isinstance(search, type) else None
    family = family_for(search, as_in_a_file)
    registry.refuse_built_in(family)
    source = _source_for(search, family)
    if source.pickled:
        reach = Reach(search, search.__module__)
        texts = {name: "".join(linecache.getlines(name)) for name in sorted(reach.main_files)}
        source = msgspec.structs.replace(
            source,
            main_file=os.fsencode(getattr(sys.modules["__main__"], "__file__", None) or ""),
            texts={os.fsencode(name): os.fsencode(text) for name, text in texts.items() if text},
            imported=(imported := tuple(reach.imported())),
            imported_hash=imported_hash(imported, search.__module__),
        )
    return family, msgspec.structs.replace(source, searches={family.name: traits_of(family)})


def load(source: Source | None, family: str) -> None:
    """In a runner: import a family's code, unless that has been done. Raises InputError."""
    if not source or _LOADED.get(family) == source:
        return
    serve_modules(source.modules)
    if source.bundle:
        _install([_unbundled(source)], source)
    elif source.pickled:
        _install([_unpickled(source)], source)
    elif source.file:
        _stand_in_for_the_submitter(source)
        load_file(Path(os.fsdecode(source.file)), source)
    _LOADED[family] = source


def _unbundled(source: Source) -> type[Family]:
    from treeswarm.kernels.user.family import family_for

    return family_for(class_in(bundles.decode(source.bundle)))


def _unpickled(source: Source) -> type[Family]:
    import pickle

    from treeswarm.kernels.user.compiling.fingerprint import imported_hash
    from treeswarm.kernels.user.family import family_for

    _stand_in_for_the_submitter(source)
    search = pickle.loads(source.pickled)
    if (
        source.imported
        and imported_hash(source.imported, search.__module__) != source.imported_hash
    ):
        raise UnsupportedJobError(
            f"a module that {search.__name__} uses is not on disk as its submitter had it in "
            "memory: import it anew, and submit again"
        )
    return family_for(search, source.code_hash, source.deep_hash)


def _stand_in_for_the_submitter(source: Source) -> None:
    """Let imports, hashes and error messages find what they would have found there."""
    from treeswarm.kernels.user.errors import is_users_file

    missing = [path for path in map(os.fsdecode, source.import_path) if path not in sys.path]
    # Another installation's libraries come last. So does a file's folder, as in `loading`.
    own = list(filter(is_users_file, missing)) if source.pickled else []
    sys.path[:] = dict.fromkeys([*own, *sys.path, *missing])
    for name, text in ((os.fsdecode(n), os.fsdecode(t)) for n, t in source.texts.items()):
        linecache.cache[name] = len(text), None, io.StringIO(text).readlines(), name
    if source.main_file:
        sys.modules["__main__"].__file__ = os.fsdecode(source.main_file)


def _install(families: list[type[Family]], source: Source) -> None:
    source = msgspec.structs.replace(source, searches={f.name: traits_of(f) for f in families})
    for family in families:
        registry.install(family)
        _LOADED[family.name] = source
    offer(source)


def _import_path() -> tuple[bytes, ...]:
    return tuple(os.fsencode(Path(path).absolute()) for path in sys.path)


def _source_for(search: Any, family: Any) -> Source:
    from treeswarm.node.jobs import pickling

    try:
        pickled = pickling.pickled(search)
    except Exception as error:  # As with a ctypes function among its globals.
        if file := getattr(sys.modules.get(search.__module__), "__file__", None):
            return file_source(Path(file))
        raise InputError(
            f"{search.__name__} cannot be sent to other processes ({error}); put it in a file"
        ) from None
    return Source(
        pickled=pickled,
        code_hash=family.code_hash,
        deep_hash=family.deep_hash,
        import_path=_import_path(),
    )
