"""Which columns of a table are coordinates, and which only name or describe the points."""

import math
import re
from typing import Final, NamedTuple

from treeswarm.kernels.formats.points.numbers import fault_of, is_ellipsis, is_missing, is_numeric
from treeswarm.kernels.formats.points.rows import BadPointsError, Notes, Row

_AXIS: Final = re.compile(
    r"((coord|pos)[a-z]*[ _.]?)?[xyz]([ _.-]?(\d+|coord[a-z]*|pos[a-z]*))?( ?[(\[].*[)\]])?"
    r"|(v|var|dim|pc)[ _]?\d+|\[,\d+\]|\d+|lat(itude)?|lon(g|gitude)?|lng|(east|north)(ing)?",
    re.IGNORECASE,
)
_LABEL: Final = re.compile(
    r"(\w+[ _.-]|point|vertex|node|row|object|f)?(id|idx|index|label|name|no\.?|nr\.?|number)"
    r"|point|vertex|node|row|#|unnamed: \d+|(remark|note|comment|description)s?|date|code",
    re.IGNORECASE,
)
_COUNTER: Final = re.compile(r"[inpk]|n[°º]|num|obs|pt|key|item|site|station", re.IGNORECASE)
_DATA: Final = re.compile(
    r"weights?|mass|value|class|cluster|group|category|type|target|colou?r|size|count|year|time",
    re.IGNORECASE,
)
_FRACTIONAL: Final = re.compile(r"[.,]0*[1-9]")
# A name starts with a letter. It is no formula, and no measurement with a unit before it.
_NAME: Final = re.compile(r"(?!.*?(\w[(\[^*]|\d[.,/]\d))('?[^\W\d]|[#(]).*|\d+[:)]", re.DOTALL)


class Column(NamedTuple):
    number: int  # from 1
    heading: str | None  # None if the table has no header
    cells: list[str]

    def __str__(self) -> str:
        return f"{self.number} (`{self.heading:.40}`)" if self.heading else str(self.number)


def is_axis(heading: str | None) -> bool:
    return bool(heading and len(heading) < 80 and _AXIS.fullmatch(heading))


def is_label(heading: str | None) -> bool:
    return bool(heading and len(heading) < 80 and _LABEL.fullmatch(heading))


def counts_rows(cells: list[str]) -> bool:
    numbers = [str(number) for number in range(len(cells) + 1)]
    return [re.sub(r"\.0*$", "", cell) for cell in cells] in (numbers[:-1], numbers[1:])


def coordinates_of(
    header: list[str] | None, rows: list[Row], wanted: str | None, notes: Notes
) -> list[Row]:
    """The rows with only their coordinates. `wanted` is what --columns says."""
    if not rows:
        return rows
    if not wanted and _is_on_its_side(rows):
        notes.remarks.append("Each column is taken for a point, since the rows are named as axes.")
        return [Row(f"column {each.number}", each.cells) for each in _columns(None, rows)[1:]]
    columns = _columns(header, rows)
    kept = _named(columns, wanted) if wanted else _coordinates(columns, notes)
    _check_cells(kept, rows, advise=not wanted and len(columns) > 2)
    if skipped := [str(each) for each in columns if each not in kept and any(each.cells)]:
        plural = len(skipped) > 1
        listed = ", ".join(skipped[:8]) + " and more" * (len(skipped) > 8)
        notes.remarks.append(f"Column{'s' * plural} {listed} {'are' if plural else 'is'} left out.")
    return [Row(row.place, [each.cells[at] for each in kept]) for at, row in enumerate(rows)]


def _is_on_its_side(rows: list[Row]) -> bool:
    names = "".join(row.cells[0].lower() for row in rows if row.cells)
    return names in ("xy", "xyz") and len(names) == len(rows) < len(rows[0].cells) - 1


def _columns(header: list[str] | None, rows: list[Row]) -> list[Column]:
    width = max(len(header or ()), *(len(row.cells) for row in rows))
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    headings = [*(header or ()), *[None] * width]
    return [
        Column(at + 1, headings[at], list(cells))
        for at, cells in enumerate(zip(*padded, strict=True))
    ]


def _named(columns: list[Column], wanted: str) -> list[Column]:
    """By their numbers from 1, or by their headings."""
    kept = []
    for name in map(str.strip, wanted.split(",")):
        found = [each for each in columns if str(each.number) == name] or [
            each for each in columns if each.heading and each.heading.lower() == name.lower()
        ]
        if len(found) != 1 or found[0] in kept:
            known = ", ".join(map(str, columns[:12]))
            raise BadPointsError(
                "", f"--columns must name each column once, and `{name:.40}` does not: see {known}"
            )
        kept += found
    return kept


def _coordinates(columns: list[Column], notes: Notes) -> list[Column]:
    if len(columns) == 1:
        return columns
    has_axes = sum(is_axis(each.heading) for each in columns) >= 2
    kept = [each for each in columns if not _is_left_out(each, columns, has_axes)]
    if not kept:
        raise BadPointsError("", "no column holds coordinates; name them with --columns")
    _note_doubtful(kept, has_axes, notes)
    return kept


def _is_left_out(column: Column, columns: list[Column], has_axes: bool) -> bool:
    heading, filled = column.heading, [cell for cell in column.cells if cell]
    if is_axis(heading):
        return False
    if not filled or (heading == "" and column.number == 1):
        return True
    if heading and is_label(heading):  # A `refractive index` is a measurement all the same.
        is_measured = all(map(is_numeric, filled)) and any(map(_FRACTIONAL.search, filled))
        return heading.isalpha() or not is_measured
    if counts_rows(column.cells):
        before = columns[column.number - 2].cells if column.number > 1 else [""]
        is_part_of_name = len(set(before)) == 1 and is_label(before[0])  # Point 1, Point 2, …
        return is_part_of_name or (has_axes and bool(_COUNTER.fullmatch(heading or "")))
    words = [cell for cell in filled if not is_missing(cell)]
    names = [bool(_NAME.fullmatch(cell[:200])) for cell in words]
    if heading and has_axes:  # The coordinates are known, so the text may be freer.
        return any(names) and not any(map(is_numeric, words))
    return any(names) and all(names)


def note_doubtful_columns(rows: list[Row], notes: Notes) -> None:
    """For lists and arrays, of which every column is kept."""
    if rows:
        _note_doubtful(_columns(None, rows), False, notes)


def _note_doubtful(kept: list[Column], has_axes: bool, notes: Notes) -> None:
    if doubtful := _beside_axes(kept) if has_axes else _like_labels(kept):
        others = ",".join(str(each.number) for each in kept if each not in doubtful)
        notes.doubts.append(
            f"Column {doubtful[0]} is taken for a coordinate. If it is an index or other data, "
            f"give `--columns {others}`."
        )


def _beside_axes(kept: list[Column]) -> list[Column]:
    """The columns that are not headed like the first axes, as `2024` or `lat` beside x and y."""
    systems = [_system_of(each.heading) for each in kept]
    main = next((each for each in systems if each and systems.count(each) >= 2), None)
    pairs = zip(kept, systems, strict=True)
    others = [each for each, its in pairs if not its or (main and its != main)]
    return [each for each in others if len(set(each.cells)) > 1]


def _system_of(heading: str | None) -> str | None:
    """What the headings of one system of axes have in common."""
    if not heading or not is_axis(heading):
        return None
    name = re.sub(r" ?[(\[].*", "", heading.lower())
    if name.startswith(("lat", "lon", "lng", "east", "north")):
        return "degrees" if name[0] == "l" else "grid"
    return re.sub(r"\d+", "1", re.sub("[xyz]", "x", name)) or "matrix"


def _like_labels(kept: list[Column]) -> list[Column]:
    """Columns of numbers that may well be no coordinates, where no axes are named."""
    if len(kept) < 3:
        return []
    named = [each for each in kept if _DATA.fullmatch(each.heading or "")]
    if data := _beside_x_and_y(kept) or named:
        return data if len(data) < len(kept) else []
    if len(kept[0].cells) < 4:
        return []
    ends = kept[0], kept[-1]
    return [each for each in ends if _is_consecutive(each.cells) or _may_be_ids(each, kept)][:1]


def _beside_x_and_y(kept: list[Column]) -> list[Column]:
    """The other columns, if two headings differ as those of axes do, like `px` and `py`."""
    headings = [(each.heading or "").lower()[:80] for each in kept]
    for heading in headings:
        for letter in re.finditer("x", heading):
            axes = [heading[: letter.start()] + axis + heading[letter.end() :] for axis in "xyz"]
            if axes[1] in headings:
                return [each for each, its in zip(kept, headings, strict=True) if its not in axes]
    return []


def _may_be_ids(column: Column, kept: list[Column]) -> bool:
    """Whole numbers, all different, that are in order or unlike those of the other columns."""
    others = [each.cells for each in kept if each is not column and len(set(each.cells)) > 1]
    values = [_roughly(cell) for cells in others for cell in cells]
    ids = list(map(_roughly, column.cells))
    if len(others) < 2 or len(set(ids)) < len(ids):
        return False
    if not all(each >= 0 and each.is_integer() for each in ids):
        return False
    is_far = max(ids) > 3 * max(map(abs, values)) or min(ids) > max(values)
    return ids == sorted(ids) or is_far or not all(each.is_integer() for each in values)


def _roughly(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:  # a fraction, or no number at all
        return math.nan


def _is_consecutive(cells: list[str]) -> bool:
    if all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        numbers = sorted(map(int, cells))
        return numbers == list(range(numbers[0], numbers[0] + len(cells)))
    return all(map(_is_short, cells)) and counts_rows([f"{float(cell):g}" for cell in cells])


def _is_short(cell: str) -> bool:
    return len(cell) < 40 and is_numeric(cell) and not {",", "/"} & set(cell)


def _check_cells(kept: list[Column], rows: list[Row], advise: bool) -> None:
    for at, row in enumerate(rows):
        for column in kept:
            if is_numeric(cell := column.cells[at]):
                continue
            if column.number > len(row.cells) and not column.heading and at:
                cause = "this point has not as many coordinates as the first: one is missing"
                raise BadPointsError(row.place, cause)
            is_text = cell and not is_missing(cell) and not is_ellipsis(cell)
            advice = "; --columns can name the coordinates" if advise and is_text else ""
            raise BadPointsError(row.place, f"{fault_of(cell)}, in column {column}{advice}")
