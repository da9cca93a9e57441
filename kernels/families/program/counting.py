"""Counting in a program's output, which comes in blocks that end anywhere."""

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


class PatternSum:
    """The sum of a pattern's first group over one output. A match lies within one line."""

    def __init__(self, pattern: re.Pattern[bytes]) -> None:
        self.total = self.matches = 0
        self._pattern = pattern
        self._open_line = b""
        self._searched = 0  # How much of it. That much is kept for `^` and `\b` to see.

    def feed(self, block: bytes) -> None:
        """Raises InputError if a group is not a whole number."""
        lines = block.replace(b"\r", b"\n").split(b"\n")
        self._open_line += lines[0]
        if len(lines) > 1:
            self.finish()
            self._open_line = lines.pop()
            for line in filter(self._pattern.search, filter(None, lines[1:])):
                for match in self._pattern.finditer(line):
                    self._add(match)
        if len(self._open_line) > LONG_LINE_BYTES:
            self._search_a_stretch()

    def finish(self) -> None:
        """The present line has ended."""
        if self._open_line:
            for match in self._pattern.finditer(self._open_line, self._searched):
                self._add(match)
        self._open_line, self._searched = b"", 0

    def _search_a_stretch(self) -> None:
        line = self._open_line
        searched = len(line) - MAX_MATCH_BYTES
        for match in self._pattern.finditer(line, self._searched):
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
