"""The fingerprint of a user's search, which travels beside its job's id.

The id holds the `code_hash`, which can never change, and which sees only some kinds of object. The
fingerprint sees any object, and the machine code that the search loads.
"""

import importlib
import logging
from collections.abc import Iterable
from pathlib import Path

from treeswarm.kernels.user.base import Search
from treeswarm.kernels.user.compiling.code_hash import exact_code_hash, value_hash
from treeswarm.kernels.user.compiling.graph_hash import digest
from treeswarm.kernels.user.compiling.libraries import library_hash
from treeswarm.kernels.user.compiling.object_parts import attributes
from treeswarm.kernels.user.compiling.reach import Reach, libraries_in

log = logging.getLogger("treeswarm")


def deep_hash(search_class: type[Search]) -> str:
    """Of all that a class reaches in Python. Take it before `__init__` or a step has run."""
    reach = Reach(search_class, search_class.__module__)
    _hashes_of(reach.libraries)  # Now, while the files are still those that were loaded.
    return reach.hash()


def fingerprint_of(model: Search, known_deep_hash: str) -> str:
    """It takes an instance at the root, since `__init__` may load a library.

    Nothing else of the instance counts: it follows from the code and the arguments.
    """
    hashes = _hashes_of(_libraries_of(model))
    return digest(" ".join([known_deep_hash, *hashes]).encode()).hex()


def imported_hash(names: Iterable[tuple[str, str]], home: str) -> str:
    """Of some members of modules, as this process has them or imports them."""
    values = tuple(vars(importlib.import_module(module)).get(name) for module, name in names)
    return value_hash(values, home) + Reach(values, home).hash()


def warn_of_the_unseen(model: Search) -> None:
    search_class = type(model)
    if search_class.version is not None:
        return
    unseen = sorted(Reach(search_class, search_class.__module__, exact=True).opaque)
    unseen += sorted(path.name for path in _libraries_of(model) if not library_hash(path))
    if unseen:
        log.warning(
            "%s uses %s, which treeswarm cannot look into, so a change there would go unnoticed. "
            "Set `version` in the class to a value that changes whenever the search's tree does",
            search_class.__name__,
            " and ".join(unseen[:3]),
        )


def compiled_code_key(value: object, home: str) -> str:
    """What machine code is kept under. numba freezes into it whatever the steps read."""
    reach = Reach(value, home, exact=True)
    facts = [exact_code_hash(value, home), reach.hash(), *_hashes_of(reach.libraries)]
    return digest(" ".join(facts).encode()).hex()


def _libraries_of(model: Search) -> set[Path]:
    """A `version` stands for them, for each machine may have compiled its own."""
    search_class = type(model)
    if search_class.version is not None:
        return set()
    return libraries_in((search_class, *attributes(model).values()), search_class.__module__)


def _hashes_of(libraries: set[Path]) -> list[str]:
    return sorted(set(filter(None, map(library_hash, libraries))))
