"""Counting the bits of an integer, in a user's steps. Compiled steps get one instruction each."""

import operator
from typing import Final, SupportsIndex

WORD: Final = 64


def popcount(number: SupportsIndex, /) -> int:
    """How many bits are 1. A negative number of any type is read as its lowest 64 bits."""
    value = operator.index(number)
    return (value % (1 << WORD) if value < 0 else value).bit_count()


def trailing_zeros(number: SupportsIndex, /) -> int:
    """The position of the lowest bit that is 1, from 0. For the number 0 it is 64, in any type."""
    value = operator.index(number)
    return (value & -value).bit_length() - 1 if value else WORD
