"""Sums in the driver's log: a node appends what it adds, so its cost is the same for any size.

These are the sums of uncompiled steps, and `compiled_sums` has those of compiled ones.
"""

import itertools
import struct
from collections import defaultdict
from typing import Any, Final

import numpy as np

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.engine.steps import Bytes, Tally
from treeswarm.kernels.user.steps.adapters import Move, Trail
from treeswarm.kernels.user.sums import terms_of
from treeswarm.kernels.user.totals import SumsLayout

MAX_TERM_BITS: Final = 1024

_HEAD: Final = struct.Struct("<IH")  # The cell, and the length of the amount that follows.


class SumsLog:
    def __init__(self, layout: SumsLayout) -> None:
        self.layout = layout

    @property
    def node_bytes(self) -> int:
        """The most that one node may append."""
        return self.layout.cells * (_HEAD.size + MAX_TERM_BITS // 8 + 1)

    def totals(self, log: bytes) -> dict[int, int]:
        totals: dict[int, int] = defaultdict(int)
        end = 0
        while end < len(log):
            cell, size = _HEAD.unpack_from(log, end)
            end += _HEAD.size + size
            totals[cell] += int.from_bytes(log[end - size : end], "little", signed=True)
        return totals

    def condense(self, log: Bytes, cuts: list[int]) -> list[int]:
        moved = [0]
        for start, end in itertools.pairwise(cuts):
            moved.append(_put(log, moved[-1], self.totals(log[start:end].tobytes())))
        return moved

    def recording(self, add_up: Move) -> Move:
        """The user's `tally`, as a step that appends to the log."""

        def record(state: Any, depth: int, tally: Tally) -> None:
            if terms := terms_of(add_up, state.walker, depth):
                search = state.walker.search if isinstance(state.walker, Trail) else state.walker
                starts = {id(getattr(search, name)): at for name, at in self.layout.starts.items()}
                totals: dict[int, int] = defaultdict(int)
                for table, cell, amount in terms:
                    if id(table) not in starts:
                        raise InputError(
                            "`tally` adds to a sum that `__init__` did not put in `self`"
                        )
                    totals[starts[id(table)] + cell] += amount
                if max(map(int.bit_length, totals.values())) > MAX_TERM_BITS:
                    raise InputError(f"one node must add less than 2^{MAX_TERM_BITS} to a sum")
                tally.counts[-1] = _put(tally.log, tally.counts[-1], totals)

        return record


def _put(log: Bytes, end: int, totals: dict[int, int]) -> int:
    parts = []
    for cell, total in totals.items():
        size = total.bit_length() // 8 + 1
        parts += [_HEAD.pack(cell, size), total.to_bytes(size, "little", signed=True)]
    content = np.frombuffer(b"".join(parts), np.uint8)
    log[end : end + len(content)] = content
    return end + len(content)
