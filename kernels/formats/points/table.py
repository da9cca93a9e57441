"""Tables: a point on each line, as people type them and as spreadsheets and programs save them."""

import re
from typing import Final

from treeswarm.kernels.formats.points import cells, margins
from treeswarm.kernels.formats.points.cells import CONTENT, SEPARATORS, SPACES, Line
from treeswarm.kernels.formats.points.columns import coordinates_of, counts_rows, is_axis, is_label
from treeswarm.kernels.formats.points.numbers import (
    fault_of,
    is_ellipsis,
    is_missing,
    is_number,
    is_numeric,
    with_decimal_points,
)
from treeswarm.kernels.formats.points.rows import (
    BadPointsError,
    Choices,
    Limits,
    Listing,
    Notes,
    Row,
    expect_room,
    expect_short,
    place_of,
)

MAX_MARGIN: Final = 300  # lines that are neither points nor comments

_HASH_ROW: Final = re.compile(r"^#\w++(?:[,;\t]| ++[-+.\d]).*+", re.MULTILINE)
_SPREADSHEET_ERROR: Final = re.compile(r"#(N/A|NAME\?|(DIV/0|[A-Z]{3,5})!)")


def read_table(text: str, choices: Choices, limits: Limits, notes: Notes) -> Listing:
    if error := _SPREADSHEET_ERROR.search(text):  # It would pass for a comment.
        raise BadPointsError(place_of(text, error.start()), fault_of(error[0]))
    most = limits.points + MAX_MARGIN
    text = cells.with_cells_on_one_line(text, most)
    lines, hashed = cells.lines_of(text, CONTENT, most), cells.lines_of(text, _HASH_ROW, most)
    if len(lines) == most:
        expect_room([Row(line.place, []) for line in lines], "points", limits.points)
    lines = [line for line in lines if line.text.strip(',;"\t ')]
    if len(lines) == 1 and lines[0].text.lstrip().startswith(("[", "{")):
        raise BadPointsError(lines[0].place, "expected a list of points, and found a single list")
    separator = cells.separator_of(lines if len(lines) > 1 else lines + hashed)
    rows = cells.rows_of(lines, separator)
    if named := _named_by_hash(hashed, rows, separator, notes):
        lines = sorted(lines + named)
        rows = cells.rows_of(lines, separator)
    notes.skipped["comment or empty row"] += _count_filled_lines(text) - len(lines)
    for row in rows:
        expect_short(row, limits.coordinates)
        if not row.cells:
            raise BadPointsError(row.place, fault_of(""))

    header, rows = _body(text, lines, rows, choices, notes)
    rows = margins.without_totals(rows, notes)
    expect_room(rows, "points", limits.points)
    rows = coordinates_of(header, rows, choices.columns, notes)
    if separator != SPACES:
        rows = with_decimal_points(rows, separator, notes)
    return Listing(f"a table with {SEPARATORS[separator]}", rows)


def _count_filled_lines(text: str) -> int:
    squeezed = text.encode().translate(None, b" \t\f\v")
    return len(squeezed.split())


def _named_by_hash(hashed: list[Line], rows: list[Row], separator: str, notes: Notes) -> list[Line]:
    """The lines such as `#1,0,0` that are points, and no comments."""
    shape = margins.Shape(rows)
    firsts = [row.cells[0] for row in rows if any(map(is_numeric, row.cells))]
    if firsts and all(map(is_numeric, firsts)):
        return []
    named: list[Line] = []
    doubted: list[Line] = []
    for line, row in zip(hashed, cells.rows_of(hashed, separator), strict=True):
        numbers = sum(map(is_numeric, row.cells))
        if row.cells[0][1:].isdecimal():
            if numbers or any(map(is_missing, row.cells)):
                named.append(line)
        elif numbers == shape.numbers:
            doubted.append(line)
    if named and firsts:
        notes.doubts.append(
            f"The # on {named[0].place} is taken to start a name. For a comment, put a space "
            "after it."
        )
    if doubted:
        notes.doubts.append(
            f"The # on {doubted[0].place} is taken to start a comment. If it starts a name, put "
            "the name in quotes."
        )
    return named


def _body(
    text: str, lines: list[Line], rows: list[Row], choices: Choices, notes: Notes
) -> tuple[list[str] | None, list[Row]]:
    """The header, and the rows below it that are points or totals."""
    if choices.header is not False and margins.has_qhull_size([line.text for line in lines], rows):
        notes.skipped["size"] += 2
        return None, rows[2:]
    if margins.has_size_apart([line.text for line in lines], rows):
        notes.skipped["size"] += 1
        lines, rows = lines[1:], rows[1:]
    shape = margins.Shape(rows)
    start, end = _bounds(lines, rows, shape)
    body = rows[start:end]
    notes.skipped["footer"] += len(rows) - end
    for place, row in body:
        if ellipsis := next(filter(is_ellipsis, row), None):
            raise BadPointsError(place, fault_of(ellipsis))
    if not body:
        return None, body

    at, header = _header(lines[:start], body, shape, choices, notes)
    notes.skipped["header"] += header is not None
    # A name alone is a point that lacks its numbers, unless pandas heads its index with it.
    heads_index = start == at + 2 and is_label(" ".join(rows[at + 1].cells))
    if header and _count_known(header) and shape.has_names and not (heads_index and not header[0]):
        start, body = at + 1, rows[at + 1 : end]
    notes.skipped["title"] += start - (header is not None)
    if header and _count_known(header):
        return header, body
    # A title may have a word for each column by chance, so a size or a header may still follow.
    if choices.header and all(is_numeric(cell) for cell in body[0].cells if cell):
        notes.skipped["header"] += 1
        return body[0].cells if body[0].cells[:1] == [""] else None, body[1:]
    numbered, body = margins.without_first_line(body, choices.header, notes)
    return numbered or header or _header_in_comment(text[: lines[start].offset], body), body


def _bounds(lines: list[Line], rows: list[Row], shape: margins.Shape) -> tuple[int, int]:
    """Where the points start and end. What may be a point is kept, to be refused if it is none."""
    start = next((at for at, row in enumerate(rows) if not shape.is_prose(row)), len(rows))
    end = len(rows)
    while end > start and shape.is_footer(rows[end - 1]):
        end -= 1
    if start < end:
        while start and margins.is_spoilt_point(lines[start - 1].text, lines[end - 1].text):
            start -= 1
        while end < len(rows) and margins.is_spoilt_point(lines[end].text, lines[end - 1].text):
            end += 1
    return _past_titles_with_numbers(rows, start, shape), end


def _past_titles_with_numbers(rows: list[Row], start: int, shape: margins.Shape) -> int:
    """Above a line that names the axes, a line such as `Table 1` is a title."""
    for at in range(start, min(start + 10, len(rows))):
        words = [word for cell in rows[at].cells for word in cell.split(maxsplit=20)]
        numbers = sum(map(is_numeric, rows[at].cells))
        if not numbers and words and (is_label(words[0]) or sum(map(is_axis, words)) >= 2):
            return at + 1 if not any(_names_axes(row) for row in rows[:start]) else start
        if numbers >= shape.numbers or numbers == len(rows[at].cells):
            break
    return start


def _names_axes(row: Row) -> bool:
    return sum(is_axis(word) for cell in row.cells for word in cell.split(maxsplit=20)) >= 2


def _header(
    above: list[Line], body: list[Row], shape: margins.Shape, choices: Choices, notes: Notes
) -> tuple[int, list[str] | None]:
    """Which of the lines above the points heads their columns, and its headings."""
    found = [
        (at, headings)
        for at, line in enumerate(above)
        if (headings := _headings(line, body, shape)) is not None
    ]
    if not found:
        if above and not choices.columns and sum(map(is_axis, _words(above[-1].text))) >= 2:
            notes.doubts.append(
                f"The names on {above[-1].place} do not match the columns, so each column of "
                "numbers is taken for a coordinate. Otherwise, give --columns."
            )
        return 0, None
    at, headings = max(found, key=lambda each: (_count_known(each[1]), each[0]))
    if len(headings) >= shape.width:
        return at, headings
    # R and pandas leave their index without a heading, but a title may have as many words.
    if all(map(is_axis, headings)) or '"' in above[at].text or _count_known(headings) >= 2:
        return at, ["", *headings]
    if counts_rows([row.cells[0] for row in body if row.cells]) and not choices.columns:
        others = ",".join(map(str, range(2, shape.width + 1)))
        raise BadPointsError(
            body[0].place,
            "the first column has no heading, and may only number the rows: if so, give "
            f"`--columns {others}`; if it is a coordinate, give `--columns 1,{others}`",
        )
    return 0, None


def _headings(line: Line, body: list[Row], shape: margins.Shape) -> list[str] | None:
    """The line cut into a heading for each column, or for each but the first."""
    widest = max(len(row.cells) for row in body)
    text = line.text.strip(" ").removesuffix("\\\\")
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    separators = [each for each in SEPARATORS if each in text and not text.startswith("[,")]
    for separator in separators or [SPACES]:
        headings = cells.split(line.place, text, separator)
        if separator == SPACES or separator == "\t":
            headings = _with_units_joined(headings)
        known = _count_known(headings)
        if separator == SPACES and len(headings) > widest and known < 2:
            continue  # a sentence
        if len(headings) >= shape.width:
            return _aligned(headings, body, widest, separator)
        if len(headings) == shape.width - 1 and (len(headings) > 1 or separator == SPACES):
            firsts = [row.cells[0] for row in body if row.cells]
            # pandas indents its header past the index, which need not count the rows.
            is_indented = len(line.text) - len(line.text.lstrip()) > max(map(len, firsts))
            is_index = not any(map(is_numeric, firsts)) or (
                is_indented and all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(body)
            )
            return headings if counts_rows(firsts) or (is_index and known >= 2) else None
    return None


def _aligned(headings: list[str], body: list[Row], widest: int, separator: str) -> list[str] | None:
    """Where spaces part the cells, the headings may not stand one above each column."""
    if separator == SPACES and len(headings) > widest:
        if is_label(joined := " ".join(headings[: len(headings) - widest + 1])):
            return [joined, *headings[len(headings) - widest + 1 :]]
        return headings if all(is_axis(each) or is_label(each) for each in headings) else None
    # One row may be spoilt, and must then be refused under the right heading.
    full = [(at, row.cells[0]) for at, row in enumerate(body) if len(row.cells) == widest]
    counting = max(sum(first == str(at + base) for at, first in full) for base in (0, 1))
    is_indexed = len(headings) == widest - 1 and counting >= max(len(body) - 1, 2)
    if is_indexed and _count_known(headings) >= 2:
        return ["", *headings]
    return headings


def _with_units_joined(words: list[str]) -> list[str]:
    headings: list[str] = []
    for word in words:
        if headings and re.fullmatch(r"\(.*\)|\[[^,]*\]", word):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def _words(text: str) -> list[str]:
    return [word for word in re.split(r'[\s,;"]+', text[:2000]) if not is_numeric(word)]


def _count_known(headings: list[str]) -> int:
    return sum((is_axis(each) and not is_number(each)) or is_label(each) for each in headings)


def _header_in_comment(above: str, body: list[Row]) -> list[str] | None:
    """numpy writes its header as a comment, and a spreadsheet may head its first column `#`."""
    last_lines = above.rstrip().rsplit("\n", MAX_MARGIN)[-MAX_MARGIN:]
    for comment in (line.strip()[:2000] for line in reversed(last_lines)):
        if not comment.startswith(("#", "%")):
            continue
        for text in (comment[1:], comment, comment.partition(":")[2]):
            headings = re.split(r"\s*[,;]\s*|\s+", text.strip())
            is_header = _count_known(headings) >= 2 and not any(map(is_number, headings))
            if is_header and len(headings) == len(body[0].cells):
                return headings
    return None
