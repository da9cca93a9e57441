"""Sums in compiled steps: `self.by_size[k] += 1` appends a term to the driver's log.

A term is three words: the cell, and an amount of `low + high * 2^62`. Two lows never overflow when
added, so a total stays exact. `compiling.sums_type` has the sums as a step sees them.
"""

from collections import defaultdict
from typing import Any, Final

import numpy as np
from numba import types
from numba.extending import intrinsic

from treeswarm.kernels.engine.steps import Bytes, Integers, Tally, routine, step
from treeswarm.kernels.jit.compiler import Compiled
from treeswarm.kernels.user.steps.adapters import Move
from treeswarm.kernels.user.steps.sums import SumsLog
from treeswarm.kernels.user.sums import OUTSIDE_TALLY

LOW_BITS: Final = 62
LOW_MASK: Final = (1 << LOW_BITS) - 1
TERM_WORDS: Final = 3
WORD_BYTES: Final = 8

# The words of a state's appender: the address of the present node's terms, the words used there,
# the room for them now, the room inside `tally`, and from there on a word of scratch for each cell.
TERMS, USED, ROOM, FULL_ROOM, SCRATCH = range(5)


class CompiledSumsLog(SumsLog):
    @property
    def node_bytes(self) -> int:
        return (2 * self.layout.cells + 64) * TERM_WORDS * WORD_BYTES

    def appender(self) -> Integers:
        appender = np.zeros(SCRATCH + self.layout.cells, np.int64)
        appender[FULL_ROOM] = self.node_bytes // WORD_BYTES
        return appender

    def totals(self, log: bytes) -> dict[int, int]:
        totals: dict[int, int] = defaultdict(int)
        for cell, low, high in np.frombuffer(log, np.int64).reshape(-1, TERM_WORDS).tolist():
            totals[cell] += low + (high << LOW_BITS)
        return totals

    def condense(self, log: Bytes, cuts: list[int]) -> list[int]:
        places = np.array(cuts, np.int64) // WORD_BYTES
        _compiled_condense(log.ctypes.data, places, np.zeros(self.layout.cells, np.int64))
        moved: list[int] = (places * WORD_BYTES).tolist()
        return moved

    def recording(self, add_up: Move) -> Move:
        @step
        def record(state: Any, depth: int, tally: Tally) -> None:
            appender, last = _words_at(state.appender.ctypes.data), len(tally.counts) - 1
            appender[TERMS] = np.int64(tally.log.ctypes.data) + tally.counts[last]
            appender[USED], appender[ROOM] = 0, appender[FULL_ROOM]
            add_up(state.walker, depth)
            appender[ROOM] = 0
            tally.counts[last] += WORD_BYTES * appender[USED]

        return record


def _pointer(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(address), emit


_words_at: Final[Any] = intrinsic(_pointer)


@routine
def _fold(words: Any, start: int, end: int, to: int, places: Any) -> int:
    """Move terms back to `to`, with one for each cell. `places` may start with anything in it."""
    first = to
    for at in range(start, end, TERM_WORDS):
        cell, low, high = words[at], words[at + 1], words[at + 2]
        place = places[cell]
        if first <= place < to and words[place] == cell:
            low += words[place + 1]
            high += words[place + 2]
        else:
            place, to = to, to + TERM_WORDS
            places[cell], words[place] = place, cell
        words[place + 1], words[place + 2] = low & LOW_MASK, high + (low >> LOW_BITS)
    return to


def _condense(address: int, cuts: Integers, places: Integers) -> None:
    words, scratch, start = _words_at(address), _words_at(places.ctypes.data), 0
    for at in range(1, len(cuts)):
        end = cuts[at]
        cuts[at] = _fold(words, start, end, cuts[at - 1], scratch)
        start = end


_compiled_condense: Final = Compiled(_condense)


@step
def append_term(address: int, cell: int, low: int, high: int) -> None:
    appender = _words_at(address)
    words, used = _words_at(appender[TERMS]), appender[USED]
    if used >= appender[ROOM]:
        if not appender[ROOM]:
            raise TypeError(OUTSIDE_TALLY)
        used = _fold(words, 0, used, np.int64(0), _words_at(address + WORD_BYTES * SCRATCH))  # type: ignore[arg-type]
    words[used], words[used + 1], words[used + 2] = cell, low, high
    appender[USED] = used + TERM_WORDS
