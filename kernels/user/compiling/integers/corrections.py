"""Whether a search's steps may mean something else than they did in the first release.

Only the compiler can tell, and it does not run when the machine code is in the cache. So its
verdict is cached too.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Final

from treeswarm.kernels.jit import cache

_verdicts: Final[list[tuple[str, bool]]] = []  # For each function compiled here, by its name.


def note(function_name: str, is_corrected: bool) -> None:
    _verdicts.append((function_name, is_corrected))


def is_corrected(code_hash: str, key: str, compile_: Callable[[bool], object]) -> bool:
    """`key` names the steps, and `code_hash` is in the name of each function that they call.

    `compile_(anew)` compiles them, or may load them from the cache unless `anew` is true.
    """

    def verdicts() -> list[bool]:
        return [verdict for name, verdict in _verdicts if code_hash in name]

    def build() -> bytes:
        before = len(verdicts())
        compile_(False)
        if len(verdicts()) == before and not (before and any(verdicts())):
            compile_(True)
        return b"yes" if any(verdicts()) else b"no"

    facts = repr((key, cache.sources_hash([Path(__file__)]))).encode()
    name = hashlib.blake2b(facts, digest_size=16).hexdigest()
    return cache.cached(f"{name}.corrected", build) == b"yes"
