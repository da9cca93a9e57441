"""The words of a model, and errors that point at one."""

import re
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

_NUMBER: Final = r"(?:[0-9]+\.?[0-9]* | \.[0-9]+) (?:[eE][-+]?[0-9]+)? | \#[0-9a-fA-F]{1,16}"
_WORD: Final = re.compile(rf"{_NUMBER} | \w+ | \S", re.VERBOSE)
_TOKEN: Final = re.compile(
    rf"""(?: \s+ | //[^\n]* | /\*.*?\*/ )*+
    (?: (?P<number> {_NUMBER} )
      | (?P<name> [^\W\d]\w* )
      | (?P<sign> <= | >= | := | == | != | \*\* | /\* | . )
      | (?P<eof> ) )""",
    re.VERBOSE | re.DOTALL,
)
# A comment that is never closed takes the rest, or each of many would be scanned to the end.
_COMMENT: Final = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
# As a word processor, or a paper that a formula was copied from, has them.
_TYPESET: Final = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "*", "·": "*", "==": "="}

KEYWORDS: Final = frozenset(
    {"constants", "variables", "parameters", "function", "minimize", "constraints"}
    | {"return", "end", "for", "in"}
)


class Token(NamedTuple):
    kind: str  # number, name or eof; or the keyword or sign itself
    text: str
    offset: int

    def __str__(self) -> str:
        return "the end of the file" if self.kind == "eof" else f"`{self.text:.40}`"


class ModelError(Exception):
    def __init__(self, token: Token, cause: str) -> None:
        super().__init__(cause)
        self.offset = token.offset


def bracket_deeper_than(limit: int, text: str) -> Token | None:
    """The first, found in a small part of the time that parsing up to it may take."""
    code = _COMMENT.sub(lambda comment: " " * len(comment[0]), text)
    letters = np.frombuffer(code.encode("ascii", "replace"), np.uint8)
    opens, closes = (np.isin(letters, list(brackets)) for brackets in (b"([{", b")]}"))
    for offset in np.flatnonzero(np.cumsum(opens) - np.cumsum(closes) > limit)[:1].tolist():
        return Token(text[offset], text[offset], offset)
    return None


def words_of(text: str) -> list[str]:
    """The texts of the tokens alone, which are found several times as fast as the tokens."""
    return _WORD.findall(_COMMENT.sub(" ", text))


def tokens_of(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        word, offset = match[kind], match.start(kind)
        if kind == "sign":
            kind = _TYPESET.get(word, word)
        elif kind == "name" and word.lower() in KEYWORDS:
            kind = word.lower()
        if kind == "/*":
            raise ModelError(Token(kind, word, offset), "this comment is never closed")
        yield tuple.__new__(Token, (kind, word, offset))  # in half the time of Token(...)
