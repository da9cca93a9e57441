"""The words of a formula's clauses as arrays of numbers, a block of text at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.formats.cnf.foreign import DECIMAL, DECIMAL_WEIGHTS, foreign_line
from treeswarm.kernels.formats.cnf.header import Header, bad_header
from treeswarm.kernels.formats.cnf.source import Source, quoted

BLOCK_BYTES: Final = 1 << 17  # The arrays of a block stay in the processor's cache.
_MAX_WORD_BYTES: Final = 64  # longer than any number
_MAX_DIGITS: Final = 20
_LARGEST: Final = np.uint64((1 << 64) - 1)
_SPACE: Final = re.compile(rb"\s")
_ENDING: Final = re.compile(rb"%\s*+0?(?:\s*+[cC#][^\n]*+)*+\s*+")
_FILLED_LINE: Final = re.compile(rb"\S[^\n]*+")
_LOWER_CASE: Final = 0x20

Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Offsets = NDArray[np.intp]


class Words(NamedTuple):
    """Each word is a whole number, or the `h` of a hard clause."""

    offsets: Offsets
    magnitudes: NDArray[np.uint64]  # 1 for an `h`
    negative: Flags
    hard: Flags
    first_in_line: Flags

    def only(self, kept: Flags) -> "Words":
        indices = np.flatnonzero(kept)  # Several times faster than a mask for each column.
        return Words._make(np.take(column, indices) for column in self)


@dataclass
class Skipped:
    """Whole lines that hold no clause, apart from blank ones."""

    comments: int = 0
    trailer: int = 0  # SATLIB's `%`, and what follows it


class _Spans(NamedTuple):
    """Where the words are in a block."""

    starts: Offsets
    ends: Offsets
    initials: Bytes
    first_in_line: Flags

    def only(self, kept: Flags | slice) -> "_Spans":
        return _Spans._make(column[kept] for column in self)


def words_of(source: Source, header: Header, skipped: Skipped) -> Iterator[Words]:
    """Those below the header, without comments, which `skipped` counts. No block is empty."""
    text, offset = source.text, header.end
    new_line, after_zero = True, False
    while offset < len(text):
        end = _block_end(text, offset)
        block = np.frombuffer(text, np.uint8, end - offset, offset)
        spans, new_line = _split(block, new_line)
        comments = spans.starts[:0]
        if len(spans.starts):
            comment, after_zero = _comments(spans, after_zero)
            if comment[-1] and not new_line:
                end = _line_end(text, end)
            if comment.any():
                comments = spans.starts[comment & spans.first_in_line]
                spans = spans.only(~comment)
        if len(endings := np.flatnonzero(spans.initials == ord("%"))):
            if not _ENDING.fullmatch(text, ending := offset + int(spans.starts[endings[0]])):
                raise source.refusal(ending, "`%` ends a formula, but more follows it here")
            spans, end = spans.only(slice(endings[0])), len(text)
            comments = comments[comments < ending - offset]
            skipped.trailer = sum(1 for _ in _FILLED_LINE.finditer(text, ending))
        skipped.comments += len(comments)
        if len(spans.starts):
            yield _parsed(source, header, offset, block, spans)
        offset = end


def _block_end(text: bytes, offset: int) -> int:
    """Between two words, or so far into one that it is refused unless it is in a comment."""
    least = offset + BLOCK_BYTES
    most = min(least + _MAX_WORD_BYTES + 1, len(text))
    space = _SPACE.search(text, least, most)
    return space.start() if space else most


def _line_end(text: bytes, offset: int) -> int:
    end = text.find(b"\n", offset)
    return end if end >= 0 else len(text)


def _split(block: Bytes, new_line: bool) -> tuple[_Spans, bool]:
    """Also whether the next block's first word begins a line, as `new_line` says of this one's."""
    ink = (block != ord(" ")) & ((block < ord("\t")) | (block > ord("\r")))
    edges = np.flatnonzero(np.diff(ink, prepend=False, append=False))
    starts, ends = edges[::2].copy(), edges[1::2].copy()
    newline = block == ord("\n")
    first_in_line = np.append(new_line, newline.take(ends, mode="clip"))
    # Most newlines directly follow a word. Only the others need a search for the next one.
    loose = np.flatnonzero(newline & ~np.append(False, ink[:-1]))
    first_in_line[np.searchsorted(starts, loose)] = True
    return _Spans(starts, ends, block.take(starts), first_in_line[:-1]), bool(first_in_line[-1])


def _comments(spans: _Spans, after_zero: bool) -> tuple[Flags, bool]:
    """Which words are in a comment, and whether the last word is a 0."""
    initials = spans.initials
    zero = (initials == ord("0")) & (spans.ends - spans.starts == 1)
    opens = (initials | _LOWER_CASE == ord("c")) | (initials == ord("#"))
    # Amid a clause a `c` is more likely a slip, and skipping the rest would join two clauses.
    opens &= spans.first_in_line | np.append(after_zero, zero[:-1])
    if not opens.any():
        return opens, bool(zero[-1])
    lines = np.cumsum(spans.first_in_line)
    return np.maximum.accumulate(np.where(opens, lines, -1)) == lines, bool(zero[-1])


def _parsed(source: Source, header: Header, offset: int, block: Bytes, spans: _Spans) -> Words:
    starts, ends, initials, first_in_line = spans
    lengths = ends - starts
    negative = initials == ord("-")
    hard = (initials | _LOWER_CASE == ord("h")) & (lengths == 1)
    digits = lengths - (negative | (initials == ord("+")))
    magnitudes, wrong = _numbers(block, ends, digits)
    np.putmask(magnitudes, hard, 1)
    wrong = (wrong & ~hard) | (negative & (magnitudes == 0))
    if wrong.any():
        start, end = offset + starts[wrong][0], offset + ends[wrong][0]
        is_weight = header.weighted and bool(first_in_line[wrong][0])
        line = source.line_around(start)
        cause = foreign_line(line) or _objection_to_title(header, start, line)
        raise source.refusal(start, cause or _objection(source.text[start:end], is_weight))
    return Words(starts + offset, magnitudes, negative, hard, first_in_line)


def _numbers(block: Bytes, ends: Offsets, digits: Offsets) -> tuple[NDArray[np.uint64], Flags]:
    """The value of the last `digits` bytes of each word, and whether they are no 64-bit number."""
    figures = block - np.uint8(ord("0"))  # Whatever is not a digit comes out above 9.
    values = np.zeros(len(ends), np.uint64)
    worst = np.zeros(len(ends), np.uint8)
    wrong = (digits == 0) | (digits > _MAX_DIGITS)
    digit_counts = digits.astype(np.uint8)
    longest = min(int(digits.max()), _MAX_DIGITS)
    for place in range(longest, 0, -1):
        column = figures.take(ends - place, mode="clip") * (digit_counts >= place)
        np.maximum(worst, column, out=worst)
        if place == 1 and longest == _MAX_DIGITS:  # Only the last digit can overflow.
            wrong |= values > (_LARGEST - column.astype(np.uint64)) // np.uint64(10)
        values *= np.uint64(10)
        values += column
    return values, wrong | (worst > 9)


def _objection_to_title(header: Header, offset: int, line: bytes) -> str | None:
    """With no header below it, a line of prose could be a damaged header or clause."""
    if header.end or not header.titles or offset - header.titles[0] >= len(line):
        return None
    if re.match(rb"(?i)\W*p\W", line):
        return bad_header(line)
    return f"{quoted(line)} is not a clause, and no header follows it; start a title with `c`"


def _objection(word: bytes, is_weight: bool) -> str:
    if is_weight and re.fullmatch(DECIMAL, word):
        return f"the weight is {quoted(word)}, but {DECIMAL_WEIGHTS}"
    if word.lower() == b"p":
        return "there may be only one header, and it must come before the clauses"
    if re.fullmatch(rb"-0+", word):
        return f"{quoted(word)} is neither a literal nor the 0 that ends a clause"
    if re.fullmatch(rb"[-+]?\d+", word):
        return f"the number {quoted(word)} is too long for 64 bits"
    if b"," in word or b";" in word:
        return f"{quoted(word)} is not a whole number; put spaces between numbers, nothing within"
    return f"{quoted(word)} is not a whole number"
