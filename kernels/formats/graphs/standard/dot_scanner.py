"""DOT's tokens. The commonest statements are matched whole, which is several times as fast."""

import re
from collections.abc import Iterator
from typing import Final

from treeswarm.kernels.formats.graphs.rows import BadLineError
from treeswarm.kernels.formats.graphs.standard.builder import LineCounter, expected

MAX_STEPS: Final = 700_000  # A step is a token, or a statement that is matched whole.

_KEYWORDS: Final = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_GAP: Final = r"\s*+(?:(?:(?://|\#).*+|/\*(?s:.*?)\*/)\s*+)*+"
_LETTER: Final = r"[^\x00-/:-@\[-^`{-\x7f\s]"  # a letter, a digit, _, or anything beyond ASCII
_QUOTED: Final = r'"[^"\\]*+(?:\\(?s:.)[^"\\]*+)*+"'
# Graphviz splits `1st` into two vertices, which nobody means.
_NUMERAL: Final = rf"-?(?:[0-9]++(?:\.[0-9]*+)?+|\.[0-9]++)(?!{_LETTER}|\.)"
_NAME: Final = rf"(?:{_NUMERAL}|{_QUOTED}|(?![0-9]){_LETTER}++)"
_VERTEX: Final = rf"(?!(?ai:{'|'.join(_KEYWORDS)})(?!{_LETTER})){_NAME}"
_TOKEN: Final = re.compile(
    rf"{_GAP}(?:(?P<name>{_NAME})|(?P<mark>-[->]|[][{{}};,:=+<]|\Z)|(?P<other>\S++))"
)
_PLAIN_STATEMENT: Final = re.compile(
    rf"({_VERTEX})\s*+(?:(-[->])\s*+({_VERTEX})\s*+)?+"
    rf"(\[(?:\s*+{_NAME}\s*+=\s*+{_NAME}\s*+[,;]?+){{0,99}}+\s*+\]\s*+)?+(?:;\s*+|(?![-:,=+\[/\#]))"
)
_ATTRIBUTE: Final = re.compile(rf"({_NAME})\s*+=\s*+({_NAME})")
_HEEDED_ATTRIBUTE: Final = re.compile("key|weight|dir|invis")
_ANGLE: Final = re.compile("[<>]")
_ESCAPE: Final = re.compile(r'\\(?:(")|\n)|(\\\\)')

Attributes = dict[str, str]


class Scanner:
    """`kind` is that of the next token: "name", a keyword, a mark, or "" at the end."""

    def __init__(self, text: str) -> None:
        self._text, self._lines = text, LineCounter(text)
        self._start = self._end = self._steps = 0
        self.kind = ""
        self.advance()

    @property
    def line(self) -> int:
        return self._lines.at(self._start)

    def advance(self) -> None:
        token = _TOKEN.match(self._text, self._end)
        assert token and token.lastgroup
        self._start, self._end = token.span(token.lastgroup)
        self.count_steps(1)
        word = token[token.lastgroup]
        if token.lastgroup == "name":
            self.kind = word.lower() if word.lower() in _KEYWORDS else "name"
        elif word == "<":
            self._skip_html()
        elif token.lastgroup == "mark":
            self.kind = word
        elif word.startswith(('"', "/*")):
            raise BadLineError(self.line, "a quote or a comment starts here and is never closed")
        else:
            raise self.unexpected("DOT, in which such a name needs quotes")

    def count_steps(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise BadLineError(
                self.line, f"a DOT file has at most {MAX_STEPS:,} tokens and plain statements"
            )

    def accept(self, kind: str) -> bool:
        if self.kind != kind:
            return False
        self.advance()
        return True

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            raise self.unexpected(f"`{kind}`")

    def unexpected(self, wanted: str) -> BadLineError:
        return expected(self.line, wanted, self._text[self._start : self._end])

    def name(self) -> str:
        parts: list[str] = []
        while not parts or self.accept("+"):
            if self.kind != "name":
                raise self.unexpected("a name")
            word = self._text[self._start : self._end]
            parts.append(_unquoted(word))
            self.advance()
            if word[0] not in '"<':
                break
        return "".join(parts)

    def attributes(self) -> Attributes:
        attributes = {}
        while self.accept("["):
            while not self.accept("]"):
                key = self.name()
                attributes[key] = self.name() if self.accept("=") else "true"
                if self.kind in (",", ";"):
                    self.advance()
        return attributes

    def plain_statements(self) -> Iterator[tuple[int, str, str | None, str, Attributes]]:
        """Read on while statements are as plain as `a;` or `a -> b [color=red];`."""
        start = self._start
        while statement := _PLAIN_STATEMENT.match(self._text, self._start):
            tail, operator, head, listed = statement.groups()
            attributes = {}
            if operator and listed and _HEEDED_ATTRIBUTE.search(listed):
                attributes = {_unquoted(k): _unquoted(v) for k, v in _ATTRIBUTE.findall(listed)}
            self.count_steps(1)
            yield self.line, _unquoted(tail), operator, head and _unquoted(head), attributes
            self._start = self._end = statement.end()
        if self._start > start:
            self.advance()

    def _skip_html(self) -> None:
        depth = 0
        for angle in _ANGLE.finditer(self._text, self._start):
            self.count_steps(1)
            depth += 1 if angle[0] == "<" else -1
            if depth == 0:
                self.kind, self._end = "name", angle.end()
                return
        raise BadLineError(self.line, "this < is never closed")


def _unquoted(word: str) -> str:
    if word[0] not in '"<':
        return word
    if word[0] == '"' and "\\" in word:
        return _ESCAPE.sub(r"\1\2", word[1:-1])
    return word[1:-1]
