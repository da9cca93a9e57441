"""Exact tree search on a peer-to-peer swarm. These names are the whole public Python surface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from treeswarm.kernels.contract import InputError
    from treeswarm.kernels.user.base import LegacySearch, ReverseSearch, Search, prune_level
    from treeswarm.kernels.user.bits import popcount, trailing_zeros
    from treeswarm.kernels.user.sums import sums
    from treeswarm.node.api import FailedError, Result, StoppedError, run
    from treeswarm.node.client.job import Job
    from treeswarm.node.client.swarm import Swarm, connect

__all__ = [
    "FailedError",
    "InputError",
    "Job",
    "LegacySearch",
    "Result",
    "ReverseSearch",
    "Search",
    "StoppedError",
    "Swarm",
    "connect",
    "popcount",
    "prune_level",
    "run",
    "sums",
    "trailing_zeros",
]

_HOMES = {
    "prune_level": "treeswarm.kernels.user.base",
    "sums": "treeswarm.kernels.user.sums",
    "InputError": "treeswarm.kernels.contract",
    **dict.fromkeys(["LegacySearch", "ReverseSearch", "Search"], "treeswarm.kernels.user.base"),
    **dict.fromkeys(["popcount", "trailing_zeros"], "treeswarm.kernels.user.bits"),
    **dict.fromkeys(["FailedError", "Result", "StoppedError", "run"], "treeswarm.node.api"),
    "Job": "treeswarm.node.client.job",
    **dict.fromkeys(["Swarm", "connect"], "treeswarm.node.client.swarm"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'treeswarm' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
