"""The installed families, by name. A family is imported only when something asks for it."""

import difflib
import importlib
from typing import Final

from treeswarm.kernels.contract import Family, InputError

FAMILIES: Final = {
    "langford": "treeswarm.kernels.families.langford.family:Langford",
    "golomb": "treeswarm.kernels.families.golomb.family:Golomb",
    "topsorts": "treeswarm.kernels.families.topsorts.family:Topsorts",
    "spanning-trees": "treeswarm.kernels.families.spanning_trees.family:SpanningTrees",
    "galton-watson": "treeswarm.kernels.families.galton_watson.family:GaltonWatson",
    "uts": "treeswarm.kernels.families.uts.family:Uts",
    "sat": "treeswarm.kernels.families.sat.family:Sat",
    "maxsat": "treeswarm.kernels.families.maxsat.family:Maxsat",
    "ncsp": "treeswarm.kernels.families.ncsp.family:Ncsp",
    "triangulations": "treeswarm.kernels.families.triangulations.family:Triangulations",
    "program": "treeswarm.kernels.families.program.family:Program",
}
_INSTALLED: Final[dict[str, type[Family]]] = {}
_BUILT_IN: Final = frozenset(FAMILIES)
# A user's search may have had one of these names first, and keeps it. Its tree version is a hash.
_NEWER_THAN_THE_RELEASE: Final = frozenset({"program"})
_MAX_TREE_VERSION: Final = 1 << 16


def install(family: type[Family]) -> None:
    """Make a user's family known to this process, in place of any earlier one of its name."""
    refuse_built_in(family)
    _INSTALLED[family.name] = family


def refuse_built_in(family: type[Family]) -> None:
    if is_built_in(family.name, family.tree_version):
        raise InputError(
            f"`{family.name}` is a family of treeswarm's own: give your class another `name`"
        )


def is_built_in(name: str, tree_version: int = 1) -> bool:
    is_users = name in _NEWER_THAN_THE_RELEASE and tree_version > _MAX_TREE_VERSION
    return name in _BUILT_IN and not is_users


def imported(name: str) -> type[Family] | None:
    """A user's family, if its code is already in this process."""
    return _INSTALLED.get(name)


def installed() -> list[str]:
    """The names of all families, with those from other packages' entry points."""
    from importlib.metadata import entry_points  # It is slow, and seldom needed.

    for entry in entry_points(group="treeswarm.families"):
        FAMILIES.setdefault(entry.name, entry.value)
    return list(FAMILIES)


def family_named(name: str) -> type[Family]:
    if name in _INSTALLED:
        return _INSTALLED[name]
    if name not in FAMILIES and name not in installed():
        close = difflib.get_close_matches(name.lower(), FAMILIES, n=1)
        hint = f"Did you mean `{close[0]}`?" if close else f"Installed: {', '.join(FAMILIES)}."
        raise InputError(f"no family is named `{name:.60}`. {hint}")
    module, _, attribute = FAMILIES[name].partition(":")
    found: type[Family] = getattr(importlib.import_module(module), attribute)
    if not issubclass(found, Family):
        from treeswarm.kernels.user.family import family_for

        found = _INSTALLED[name] = type(found.__name__, (family_for(found),), {"name": name})
    return found
