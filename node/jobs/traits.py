"""What a node must know of a search that it never imports."""

import msgspec

from treeswarm.kernels.contract import Family
from treeswarm.p2p.protocol.records import Name


class Traits(msgspec.Struct, frozen=True, array_like=True):
    tree_version: int
    compiled: bool
    has_shared: bool
    has_bound: bool = False
    deep_hash: Name | None = None  # None for a package's own `Family`.


def traits_of(family: type[Family]) -> Traits:
    from treeswarm.kernels.user.base import defines

    search_class = getattr(family, "search_class", None)
    has_shared = bool(getattr(search_class, "shared", None))
    has_bound = bool(search_class and defines(search_class, "bound"))
    deep_hash = getattr(family, "deep_hash", None)
    return Traits(family.tree_version, family.compiled, has_shared, has_bound, deep_hash)
