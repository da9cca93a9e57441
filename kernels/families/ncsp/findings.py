"""What the leaves add to the tally: counts, volumes summed exactly, and boxes as bytes."""

from typing import Final

import numpy as np

from treeswarm.kernels.engine.steps import Bytes, Integers, routine, step
from treeswarm.kernels.families.ncsp.arithmetic.intervals import (
    INFINITY,
    NOT_NEGATIVE,
    ONE,
    Interval,
    meet,
    multiply,
    subtract,
)
from treeswarm.kernels.families.ncsp.boxes import Box, Records, load
from treeswarm.kernels.families.ncsp.solver import UNDECIDED

# A counter for each verdict, and then these. A volume is a whole number of 2^-1074, in limbs.
LIMB_BITS: Final = 32
LIMBS: Final = 66
UNBOUNDED: Final = UNDECIDED + 1
INNER_VOLUME: Final = UNBOUNDED + 1
OUTER_VOLUME: Final = INNER_VOLUME + LIMBS
COUNTERS: Final = OUTER_VOLUME + LIMBS


@routine
def volume_of(box: Box, variables: Records) -> Interval:
    """The lower bound is of the part that is surely in the domain."""
    volume = ONE
    for at in range(len(variables)):
        variable, (lo, hi) = variables[at], load(box, at)
        if variable["is_measured"]:
            sure = meet(Interval(lo, hi), Interval(variable["sure_lo"], variable["sure_hi"]))
            size = subtract(Interval(sure.hi, hi), Interval(lo, sure.lo))
            volume = multiply(volume, meet(size, NOT_NEGATIVE))
    return volume


@routine
def add_volume(counts: Integers, first_limb: int, volume: float) -> None:
    if volume == INFINITY:
        counts[UNBOUNDED] += 1
    elif volume >= 2.0**-1022:  # Rounding outward leaves no upper bound below this but 0.
        bits = np.float64(volume).view(np.int64)
        shift, digits = (bits >> 52) - 1, bits & ((1 << 52) - 1) | 1 << 52
        limb, kept = first_limb + shift // LIMB_BITS, LIMB_BITS - shift % LIMB_BITS
        counts[limb] += (digits & ((1 << kept) - 1)) << (LIMB_BITS - kept)
        counts[limb + 1] += (digits >> kept) & ((1 << LIMB_BITS) - 1)
        counts[limb + 2] += digits >> kept >> LIMB_BITS


@step
def put_float(text: Bytes, end: int, number: float) -> int:
    bits = np.float64(number).view(np.int64)
    for byte in range(8):
        text[end + byte] = bits >> (8 * byte)
    return end + 8


@routine
def put_box(text: Bytes, end: int, verdict: int, box: Box, count: int) -> int:
    """As little-endian doubles: the verdict, and each side's bounds. Returns the new end."""
    end = put_float(text, end, float(verdict))
    for at in range(count):
        lo, hi = load(box, at)
        end = put_float(text, put_float(text, end, lo + 0.0), hi + 0.0)
    return end
