"""What the titles of a table's columns say about them."""

import re
from collections.abc import Sequence
from typing import Final


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


PAIRS: Final = (
    ("source", "target"),
    ("source", "destination"),
    ("origin", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("tail", "head"),
    ("parent", "child"),
    ("before", "after"),
    ("predecessor", "successor"),
    ("node1", "node2"),
    ("vertex1", "vertex2"),
    ("fromnodeid", "tonodeid"),
)
PAIRS_OR_NAMES: Final = (("u", "v"), ("start", "end"))  # Names, if either comes up again.

_PREREQUISITES: Final = _set(
    "depend dependency dependencie dep prerequisite prereq require requirement need predecessor "
    "pred previou prev blocked follow parent"
)
_TAILS: Final = _PREREQUISITES | _set(
    "source src from origin start begin tail first left sender ego von quelle de desde origen"
)
_HEADS: Final = _set(
    "target tgt dst dest destination to end finish head second right receiver recipient alter "
    "child children successor succ next then dependent block enable precede nach ziel ver hasta "
    "destino cible"
)
_THINGS: Final = _set(
    "node vertex vertice id name task job step item activity course package module city town "
    "station place person user friend neighbor neighbour employee manager gene protein point "
    "endpoint column col field var unnamed connected linked on by with of issue ticket"
)
_ATTRIBUTES: Final = _set(
    "weight cost length distance dist capacity duration time timestamp date type kind label "
    "value colour color note remark comment description relation interaction key index edge row "
    "score count statu"
)
_TWIN: Final = re.compile(r"(.+?)[\s_.]*([012])|(.+?)(?:[\s_.]+|(?<=[a-z])(?=[A-Z]))([AaBbIiJj])")
_SECOND: Final = {"0": "1", "1": "2", "a": "b", "i": "j"}


def words_of(title: str) -> set[str]:
    """The words of `dependsOn` or `Source IDs`, in lower case and without a final s."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold()
    return {word.removesuffix("s") for word in re.findall(r"[^\W\d_]+", spaced)} - {""}


def known_pair(titles: Sequence[str]) -> tuple[tuple[str, str], tuple[int, int]] | None:
    """The first of the usual pairs that is among the titles, and its two columns."""
    words = [re.sub(r"[\s_]", "", title).casefold() for title in titles]
    pair = next((pair for pair in PAIRS + PAIRS_OR_NAMES if {*pair} <= {*words}), None)
    return (pair, (words.index(pair[0]), words.index(pair[1]))) if pair else None


def direction(title: str) -> int:
    """-1 for a column in which edges start, 1 for one in which they end, and otherwise 0."""
    words = words_of(title)
    if words == {"dependent", "on"}:
        return -1
    if words in ({"required", "by"}, {"needed", "by"}, {"followed", "by"}):
        return 1
    return bool(words & _HEADS) - bool(words & _TAILS)


def is_prerequisite(title: str) -> bool:
    return direction(title) < 0 and bool(words_of(title) & _PREREQUISITES)


def is_attribute(title: str) -> bool:
    return bool(words_of(title) & _ATTRIBUTES)


def is_usual(title: str) -> bool:
    """Whether a title is made only of words that titles are made of."""
    words = words_of(title)
    return bool(words) and words <= _TAILS | _HEADS | _THINGS | _ATTRIBUTES | {"required"}


def matched_columns(titles: Sequence[str]) -> tuple[int, int] | None:
    """Two titles that differ in only one way: `from_stop` and `to_stop`, or `V1` and `V2`."""
    tails: dict[tuple[str, ...], int] = {}
    heads: dict[tuple[str, ...], int] = {}
    for at, title in enumerate(titles):
        if is_attribute(title):
            continue
        if way := direction(title):
            stem = sorted(words_of(title) - _TAILS - _HEADS)
            (tails if way < 0 else heads).setdefault(tuple(stem), at)
        elif twin := _TWIN.fullmatch(title[:100]):
            word, mark = (part.casefold() for part in twin.groups() if part)
            tails.setdefault((word, _SECOND.get(mark, "")), at)
            heads.setdefault((word, mark), at)
    return next(((at, heads[key]) for key, at in tails.items() if key in heads), None)


def is_worded(titles: Sequence[str]) -> bool:
    """Whether cells read like a header."""
    if known_pair(titles) or matched_columns(titles):
        return True
    return sum(map(is_usual, titles)) > 1
