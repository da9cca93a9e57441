"""Python objects that stand in place of a file, told apart without importing their libraries."""

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any


def plain(value: object) -> Any:
    """An array or a table as nested lists, and numpy's number as Python's. The rest as it is."""
    if isinstance(value, type):
        return value
    if hasattr(value, "to_numpy"):  # Iterating over a DataFrame would give its columns' names.
        value = value.to_numpy()
    return value.tolist() if hasattr(value, "tolist") else value


def items_of(value: object) -> Iterable[Any] | None:
    """None if it is no collection, or one whose items are only letters, bytes or keys."""
    value = plain(value)
    if isinstance(value, str | bytes | bytearray) or hasattr(value, "read"):
        return None
    # A view of networkx's edges is a mapping to their attributes, but is meant as its keys.
    if isinstance(value, Mapping) and not hasattr(value, "isdisjoint"):
        return None
    return value if isinstance(value, Iterable) else None


def described(value: object) -> str:
    """For a message: short, however large the value is."""
    if value is None or isinstance(value, int | float | str):
        return reprlib.repr(value)
    return f"an object of type {type(value).__name__}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
