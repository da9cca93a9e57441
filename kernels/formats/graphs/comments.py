"""Telling comments from rows, where `#` may also be part of a name."""

import contextlib
import re
from collections.abc import Sequence
from typing import Final, NamedTuple

from treeswarm.kernels.formats.graphs.context import COMMENTS, Context, shown_lines
from treeswarm.kernels.formats.graphs.rows import (
    MAX_LINES,
    MAX_ROW_CHARACTERS,
    SAMPLE_LINES,
    SPACES,
    BadLineError,
    Line,
    fields_of,
    line_at,
    made,
    rows_of,
    separator_of,
)
from treeswarm.kernels.formats.graphs.titles import is_worded

_NO_ROW: Final = re.compile(
    r"""\s*+(?:
        (?P<blank>(?:[\s,;]|"")*+$)
      | (?P<comment>\#|%|//|```|"?sep=.?"?[,;\s]*+$)
      | (?P<rule>(?=[-=+|:\s]++$).*(?:---|===))
    )""",
    re.VERBOSE,
)
_SPREADSHEET_ERROR: Final = re.compile(r"#(?:N/A|NAME\?|(?:REF|VALUE|DIV/0|NUM|NULL)!)")
_END_COMMENT: Final = re.compile(r"\s#(?:\s|$)")  # "Task #1" is a name.
_NUMBERED_NAME: Final = re.compile(
    r"((?=[^#]*[^\W\d])[^#]*[^#\s])\s++#\s++[^\W\d]*+\d\w*+"
)  # "Bay # 1"
_MARKED_NAME: Final = re.compile(r"[#%]\w")


class Lines(NamedTuple):
    rows: list[Line]
    comments: list[Line]


def lines_of(text: str, context: Context) -> Lines:
    """The lines that are not blank, without the comments at their ends."""
    if text.count("\n", 0, -1) >= MAX_LINES:
        raise BadLineError(MAX_LINES + 1, f"a graph file has at most {MAX_LINES:,} lines")
    if cell := _SPREADSHEET_ERROR.search(text):  # It would pass for a comment, or a name.
        raise BadLineError(line_at(text, cell.start()), f"{cell[0]} is a spreadsheet's error")
    lines = made(Line, enumerate(text.removesuffix("\n").split("\n"), 1))
    kinds: dict[str | None, list[Line]] = {None: [], "blank": [], "comment": [], "rule": []}
    for line in lines:
        match = not line.text[:1].isdigit() and _NO_ROW.match(line.text)
        kinds[match.lastgroup if match else None].append(line)
    rows, comments = kinds[None], kinds["comment"]
    if comments:
        rows, comments = _restore_rows(rows, comments, context)
    context.skip(COMMENTS, [line.number for line in comments])
    context.skip("blank", [line.number for line in kinds["blank"]])
    context.skip("of dashes", [line.number for line in kinds["rule"]])
    return Lines(_cut_comments(rows, context) if re.search(r"#\s", text + "\n") else rows, comments)


def loose_fields(line: Line, separator: str) -> list[str]:
    """The fields of a line that need not be a row."""
    try:
        return fields_of(Line(line.number, line.text[:MAX_ROW_CHARACTERS]), separator)
    except BadLineError:
        return []


def _loose_rows(lines: Sequence[Line], separator: str) -> list[list[str]]:
    if all(len(line.text) <= MAX_ROW_CHARACTERS for line in lines):
        with contextlib.suppress(BadLineError):
            return [row.fields for row in rows_of(lines, separator)] if lines else []
    return [loose_fields(line, separator) for line in lines]


def _restore_rows(rows: list[Line], comments: list[Line], context: Context) -> Lines:
    """Take back the comments that are rows whose first name begins with the mark."""
    sample = [_without_comment(line) for line in rows[:SAMPLE_LINES]] or comments
    separator = separator_of(sample)
    widths = {len(loose_fields(line, separator)) for line in sample} - {0, 1}
    marked = [line for line in comments if line.text.lstrip()[0] in "#%"]
    suspects = {
        line: fields
        for line, fields in zip(marked, _loose_rows(marked, separator), strict=True)
        if len(fields) in widths
        and (_MARKED_NAME.match(fields[0]) or _NUMBERED_NAME.fullmatch("a " + fields[0]))
    }
    if not suspects:
        return Lines(rows, comments)
    names = {name for fields in _loose_rows(rows, separator) for name in fields[:2]}
    top = rows[0].number if rows else 0
    names.update(fields[1] for line, fields in suspects.items() if line.number > top)
    known = names | {fields[0] for fields in suspects.values()}
    # Above the first row, a line that shares no name with another is a plain comment.
    likely = [
        line
        for line, fields in suspects.items()
        if line.number > top
        or fields[0] in names
        or fields[1] in known
        or fields[1].startswith(fields[0][0])
    ]
    if not likely:
        return Lines(rows, comments)
    marks = {name[0] for name in names if name[1:].strip()[:1].isalnum()}
    last_title = top or comments[0].number
    restored = {
        line
        for line, fields in suspects.items()
        if fields[0][0] in marks and (line.number > last_title or not is_worded(fields))
    }
    if restored:
        where = shown_lines([line.number for line in restored])
        context.remark(f"A name, and not a comment, begins {where}.")
    elif not any(_is_between_rows(suspects[line], names) for line in likely):
        context.warn(
            f"Line {likely[0].number} is taken for a comment, but it could be an edge. If it is, "
            "put its first name in double quotes."
        )
    return Lines(sorted([*rows, *restored]), [line for line in comments if line not in restored])


def _is_between_rows(fields: Sequence[str], names: set[str]) -> bool:
    """Whether a comment is an edge of this graph that someone has switched off."""
    return fields[0][1:].strip() in names


def _without_comment(line: Line) -> Line:
    if "#" not in line.text or '"' in line.text:
        return line
    rest = _END_COMMENT.split(line.text, maxsplit=1)[0]
    is_in_attributes = "{'" in rest and rest.count("{") > rest.count("}")
    return line if is_in_attributes else Line(line.number, rest)


def _cut_comments(rows: list[Line], context: Context) -> list[Line]:
    cut = list(map(_without_comment, rows))
    changed = [line for line, rest in zip(rows, cut, strict=True) if line != rest]
    if not changed or _are_numbered_names(rows, changed):
        return rows
    where = shown_lines([line.number for line in changed])
    if separator_of(cut) == SPACES and separator_of(rows) in (SPACES, "\t"):
        context.remark(f"A comment ends {where}.")
    else:
        context.warn(
            f"What follows # is taken for a comment ({where}). If it is part of a name, put the "
            "name in double quotes."
        )
    return cut


def _are_numbered_names(rows: Sequence[Line], changed: Sequence[Line]) -> bool:
    """Whether each ` # ` is as in "Bay # 1", and cutting there would not leave a known name."""
    separator = separator_of(rows)
    if separator == SPACES:
        return False
    stems, is_in_first_cell = set(), False
    for line in changed:
        cells = loose_fields(line, separator)
        for cell in filter(_END_COMMENT.search, cells):
            if not (match := _NUMBERED_NAME.fullmatch(cell[-200:])):
                return False
            stems.add(match[1])
            is_in_first_cell |= cell == cells[0] and len(cells) > 1
    return is_in_first_cell or all(stems.isdisjoint(loose_fields(row, separator)) for row in rows)
