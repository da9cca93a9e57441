"""Counting in a program's output, which comes in blocks that end anywhere."""

import itertools
import re
from typing import Final

from treeswarm.kernels.contract import InputError

LONG_LINE_BYTES: Final = 1 << 20  # A longer line is searched a stretch at a time,
MAX_MATCH_BYTES: Final = 1 << 16  # and the stretches overlap by this much.
NUMBER: Final = re.compile(rb"\s*(\d{1,4000}|\d{1,3}(,\d{3}){1,1000})\s*")


def compiled_pattern(text: str) -> re.Pattern[bytes]:
    """Raises InputError."""
    try:
        pattern = re.compile(text.encode())
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"count is not a regular expression: {error}") from None
    if not pattern.groups:
        raise InputError(r"count needs a group around the number, as in '(\d+) graphs'")
    return pattern


def required_text(pattern: re.Pattern[bytes]) -> bytes:
    """The longest text that plainly is in every match. Most blocks lack it, and need no search."""
    parser = getattr(re, "_parser", None)
    if not parser or pattern.flags & re.IGNORECASE:
        return b""
    runs = itertools.groupby(parser.parse(pattern.pattern), lambda item: item[0] is parser.LITERAL)
    texts = (bytes(byte for _, byte in run) for is_literal, run in runs if is_literal)
    return max(texts, key=len, default=b"")


class PatternSum:
    """The sum of a pattern's first group over one output. A match lies within one line."""

    def __init__(self, pattern: re.Pattern[bytes]) -> None:
        self.total = self.matches = 0
        self._pattern, self._required = pattern, required_text(pattern)
        self._open_line = b""
        self._searched = 0  # How much of it. That much is kept for `^` and `\b` to see.

    def feed(self, block: bytes) -> None:
        """Raises InputError if a group is not a whole number."""
        first, newline, rest = block.replace(b"\r", b"\n").partition(b"\n")
        self._open_line += first
        if newline:
            self.finish()
            whole, _, self._open_line = rest.rpartition(b"\n")
            lines = whole.split(b"\n") if self._required in whole else []
            for line in filter(self._pattern.search, filter(None, lines)):
                for match in self._pattern.finditer(line):
                    self._add(match)
        if len(self._open_line) > LONG_LINE_BYTES:
            self._search_a_stretch()

    def finish(self) -> None:
        """The present line has ended."""
        if self._open_line and self._required in self._open_line:
            for match in self._pattern.finditer(self._open_line, self._searched):
                self._add(match)
        self._open_line, self._searched = b"", 0

    def _search_a_stretch(self) -> None:
        line = self._open_line
        searched = len(line) - MAX_MATCH_BYTES
        for match in self._pattern.finditer(line, self._searched) if self._required in line else ():
            if match.start() >= len(line) - MAX_MATCH_BYTES:
                break
            if match.end() == len(line):
                raise InputError(f"a match of --count is longer than {MAX_MATCH_BYTES:,} bytes")
            self._add(match)
            searched = max(searched, match.end())
        self._open_line, self._searched = line[searched - MAX_MATCH_BYTES :], MAX_MATCH_BYTES

    def _add(self, match: re.Match[bytes]) -> None:
        if not NUMBER.fullmatch(group := match[1] or b""):
            shown = group[:40].decode(errors="replace")
            raise InputError(f"the first group of --count matched `{shown}`, not a whole number")
        self.total += int(group.replace(b",", b""))
        self.matches += 1
