"""An answer in words, with the first solutions as a table."""

import decimal
from collections.abc import Sequence
from typing import Any, Final

MAX_COLUMNS: Final = 6
DIGITS: Final = 10


def table_of(answer: dict[str, Any], has_equations: bool) -> str:
    solutions, inner, undecided = answer["solutions"], answer["inner"], answer["undecided"]
    if not solutions + inner + undecided:
        return "There is no solution."
    if answer["projected"]:
        return _paving(answer, has_equations)
    proved = f"{solutions:,} solution{'s' * (solutions != 1)}"
    if undecided:
        boxes = f"{undecided:,} undecided box{'es' * (undecided != 1)}"
        head = f"{proved} proved; any other is in {boxes}, which --list writes out."
    else:
        head = f"{proved}, and no other."
    shown = answer["first_solutions"]
    more = [f"… and {solutions - len(shown):,} more; see --list."] * (solutions > len(shown))
    return "\n".join([head, *_rows(answer["variables"], shown), *more])


def _paving(answer: dict[str, Any], has_equations: bool) -> str:
    lower = _rounded(answer["inner_volume"], decimal.ROUND_FLOOR)
    upper = _rounded(answer["outer_volume"], decimal.ROUND_CEILING)
    head = f"{answer['inner']:,} inner boxes, and {answer['undecided']:,} undecided."
    if not has_equations:
        return f"{head}\nThe solutions' volume is between {lower} and {upper}."
    names = _some(answer["projected"])
    sums = f"the inner boxes' volumes sum to {lower}, and all to {upper}"
    return f"{head}\nIn {', '.join(names)}, {sums}."


def _rounded(volume: float | None, rounding: str) -> str:
    return "∞" if volume is None else f"{decimal.Context(6, rounding).create_decimal(volume):g}"


def _rows(names: list[str], boxes: list[Sequence[Sequence[float]]]) -> list[str]:
    rows = [_some(names), *(_some([_number(*side) for side in box]) for box in boxes)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows] if boxes else []


def _some(cells: list[str]) -> list[str]:
    return cells[:MAX_COLUMNS] + ["…"] * (len(cells) > MAX_COLUMNS)


def _number(lo: float, hi: float) -> str:
    """With no more digits than the two bounds share."""
    if lo <= 0 <= hi:
        return "0"
    digits = next((d for d in range(DIGITS, 1, -1) if f"{lo:.{d}g}" == f"{hi:.{d}g}"), 1)
    return f"{lo / 2 + hi / 2:.{digits}g}"
