"""The words of a model, and errors that point at one."""

import re
from collections.abc import Iterator
from typing import Final, NamedTuple

_TOKEN: Final = re.compile(
    r"""(?: \s+ | //[^\n]* | /\*.*?\*/ )*+
    (?: (?P<number> (?:[0-9]+\.?[0-9]* | \.[0-9]+) (?:[eE][-+]?[0-9]+)? | \#[0-9a-fA-F]{1,16} )
      | (?P<name> [^\W\d]\w* )
      | (?P<sign> <= | >= | := | == | != | \*\* | /\* | . )
      | (?P<eof> ) )""",
    re.VERBOSE | re.DOTALL,
)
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


def tokens_of(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word, offset = match[kind], match.start(kind)
        if kind == "sign":
            kind = _TYPESET.get(word, word)
        elif kind == "name" and word.lower() in KEYWORDS:
            kind = word.lower()
        if kind == "/*":
            raise ModelError(Token(kind, word, offset), "this comment is never closed")
        yield Token(kind, word, offset)
