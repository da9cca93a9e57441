"""Numbers as they are written, and their exact values."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import Final

from treeswarm.kernels.formats.points.rows import BadPointsError, Notes, Row

MAX_DIGITS: Final = 100_000
MAX_DIGITS_IN_ALL: Final = 2_000_000  # written out, and over a common denominator
TOO_LONG: Final = f"a number is past the limit of {MAX_DIGITS:,} digits"

_NUMBER: Final = re.compile(
    r"[-+]?([0-9]++/0*+[1-9][0-9]*+|([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]++)?)"
)
_WITH_COMMA: Final = re.compile(r"[-+]?[0-9]++,[0-9]++([eE][-+]?[0-9]++)?")
_THOUSANDS: Final = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_MISSING: Final = re.compile(
    r"#?n/?a|n\.a\.|<na>|[-+]?(nan|inf|infinity)|null|none|nothing|missing|-{1,2}|\?", re.IGNORECASE
)
_ELLIPSIS: Final = re.compile(r"\.{2,}|[…⋮⋯⋱]|<<\d+>>")
_RATIO: Final = re.compile(r"(?:Fraction|Rational|mpq)[(\[](-?\d++), ?(\d++)[)\]]")
_TYPED: Final = re.compile(
    r"(?:np\.(?:float|u?int)\d++|Decimal|Fraction|Integer|mpz)\('?([-+./\w]++)'?\)"
)
_SPELLINGS: Final = (  # Each has a text to look for first, which is quicker than its pattern.
    ("(", _TYPED, r"\1"),
    (",", _RATIO, r"\1/\2"),
    ("//", re.compile(r"//(?<=\d//)(?=\d)"), "/"),  # Julia's fractions
    ("`", re.compile(r"`(?<=[\d.]`)[\d.]*+"), ""),  # Mathematica's marks of precision
    ("*^", re.compile(r"\*\^(?=-?\d)"), "e"),  # and its exponents
)


def respelt(text: str) -> str:
    """The text with each language's way to write a number made the usual one."""
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    for sign, pattern, plain in _SPELLINGS:
        if sign in text:
            text = pattern.sub(plain, text)
    return text


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def has_decimal_comma(cell: str) -> bool:
    return bool(_WITH_COMMA.fullmatch(cell))


def is_numeric(cell: str) -> bool:
    return is_number(cell) or has_decimal_comma(cell)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_ellipsis(cell: str) -> bool:
    return bool(_ELLIPSIS.fullmatch(cell))


def fault_of(cell: str) -> str:
    """Why a cell is no coordinate."""
    if not cell:
        return "a coordinate is empty or missing"
    if is_ellipsis(cell):
        return f"`{cell:.40}` shows that the points were cut short when printed; save them all"
    advice = "; use one separator, and . for decimals" if re.search(r"\d[\s,]+\d", cell) else ""
    return f"`{cell:.40}` is not a number{advice}"


def with_decimal_points(rows: list[Row], separator: str, notes: Notes) -> list[Row]:
    """Decimal commas made points, where they cannot be marks of thousands."""
    found = [(row.place, cell) for row in rows for cell in row.cells if has_decimal_comma(cell)]
    if not found:
        return rows
    place, first = found[0]
    if any("." in cell for row in rows for cell in row.cells):
        raise BadPointsError(
            place, f"`{first:.40}` has a comma, and other numbers a point; use only . for decimals"
        )
    if all(_THOUSANDS.fullmatch(cell) for _, cell in found):
        doubt = f"the comma in `{first}` may mark decimals or thousands"
        if separator != ";":
            raise BadPointsError(place, f"{doubt}; use . for decimals, and nothing for thousands")
        notes.doubts.append(f"On {place}, {doubt}; if thousands, take the commas out.")
    notes.remarks.append("Commas are taken for decimal points.")
    return [Row(place, [cell.replace(",", ".") for cell in cells]) for place, cells in rows]


def values_of(rows: list[Row]) -> list[list[Fraction]]:
    digits = 0
    for place, cells in rows:
        digits += sum(_digits(place, cell) for cell in cells)
        if digits > MAX_DIGITS_IN_ALL:
            raise BadPointsError(place, _too_long_in_all())
    return [list(map(_fraction, row.cells)) for row in rows]


def whole(points: list[list[Fraction]], rows: list[Row]) -> tuple[tuple[int, ...], ...]:
    """The numbers, times their common denominator."""
    scale, count = 1, len(points) * len(points[0])
    for row, point in zip(rows, points, strict=True):
        for denominator in {x.denominator for x in point}:
            scale = math.lcm(scale, denominator)
            if count * math.log10(scale) > MAX_DIGITS_IN_ALL:
                raise BadPointsError(row.place, f"over a common denominator, {_too_long_in_all()}")
    return tuple(tuple(x.numerator * (scale // x.denominator) for x in point) for point in points)


def _too_long_in_all() -> str:
    return f"the numbers are past the limit of {MAX_DIGITS_IN_ALL:,} digits in all"


def _digits(place: str, cell: str) -> int:
    """Check a number, and say how long it is when written out."""
    if not is_number(cell):
        raise BadPointsError(place, fault_of(cell))
    exponent = cell.lower().partition("e")[2] or "0"
    if len(cell) > MAX_DIGITS or len(exponent) > 9 or abs(int(exponent)) > MAX_DIGITS:
        raise BadPointsError(place, TOO_LONG)
    return len(cell) + abs(int(exponent))


def _fraction(cell: str) -> Fraction:
    """By way of `Decimal`, because `int` limits the digits that it reads."""
    numerator, _, denominator = cell.partition("/")
    value = Fraction(Decimal(numerator))
    return value / Fraction(Decimal(denominator)) if denominator else value
