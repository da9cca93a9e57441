"""What a reader is told about a graph file, and what it has to tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

from treeswarm.kernels.formats.graphs.rows import BadLineError, counted

COMMENTS: Final = "of comment"
TITLE: Final = "of title"
SHOWN_LINES: Final = 3


@dataclass
class Context:
    format: str | None
    directed: bool
    suffix: str
    skipped: dict[str, list[int]] = field(default_factory=dict)  # the lines, by reason
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skip(self, reason: str, lines: Sequence[int]) -> None:
        """The reason follows a number of lines: "2 blank", "1 of title"."""
        if lines:
            self.skipped.setdefault(reason, []).extend(lines)

    def remark(self, sentence: str) -> None:
        self.remarks.append(sentence)

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence)

    def doubt(self, line: int, readings: str, likely_wrong: bool) -> None:
        """Name two readings. Refuse if the usual one is likely wrong, unless the user chose it."""
        if likely_wrong and self.format is None:
            raise BadLineError(line, readings)
        self.warn(f"Line {line}: {readings}")

    def about_skipped(self) -> list[str]:
        if not self.skipped:
            return []
        total = counted(sum(map(len, self.skipped.values())), "line")
        reasons = [
            f"{len(lines):,} {reason} ({shown_lines(lines)})"
            for reason, lines in self.skipped.items()
        ]
        return [f"Skipped {total}: {', '.join(reasons)}."]


def shown_lines(lines: Sequence[int]) -> str:
    first = ", ".join(map(str, sorted(lines)[:SHOWN_LINES]))
    return f"line{'s' * (len(lines) > 1)} {first}{', …' * (len(lines) > SHOWN_LINES)}"
