"""What the first lines of a formula file say: its format, and its size."""

import itertools
import re
from typing import Final, NamedTuple

from treeswarm.kernels.formats.cnf.foreign import (
    DECIMAL,
    DECIMAL_WEIGHTS,
    foreign_line,
    foreign_opening,
)
from treeswarm.kernels.formats.cnf.formula import MAX_CLAUSES, MAX_VARIABLES
from treeswarm.kernels.formats.cnf.source import Source, quoted

_CNF: Final = "DIMACS CNF"
_OLD_WCNF: Final = "the old WCNF"
_MAX_TITLE_LINES: Final = 10
_MAX_LINE_BYTES: Final = 1000  # of a header; a line of clauses may be the whole file
# The start of a line that is neither blank nor a comment.
_LINE: Final = re.compile(rb"(?m)^[ \t\v\f,;]*+([^\scC#][^\n]{0,%d})" % _MAX_LINE_BYTES)
_COMMENT: Final = re.compile(rb"(?m)^[ \t\v\f,;]*+[cC#]")
_REMARK: Final = re.compile(rb"(?<=[0-9])\s+[c#].*")
_CELLS: Final = re.compile(rb"[-\w]+(?:\s*+[,;]\s*+[-\w]*+)+")
_QUOTED_CELL: Final = re.compile(rb'"([-+]?\w*+)"')
_DIMACS: Final = re.compile(rb"p (?:cnf \d+ \d+|wcnf \d+ \d+(?: \d+)?)")
_DECIMAL_TOP: Final = re.compile(rb"p wcnf \d+ \d+ " + DECIMAL)
_COURSE: Final = re.compile(rb"\d+ 0*[1-9]\d*")  # `5 0` is a soft clause with no literals.
_PROSE: Final = re.compile(rb"[a-z\x80-\xff]{2}")


class Header(NamedTuple):
    """The defaults are those of the WCNF of 2022, which has no header."""

    offset: int = 0
    end: int = 0  # where the clauses begin
    separators: bytes = b""  # besides white space
    weighted: bool = True
    variables: int | None = None
    clauses: int | None = None
    top: int | None = None  # A clause of this weight or more is hard.
    format: str = "the WCNF of 2022"
    titles: tuple[int, ...] = ()  # where the lines of prose above it start


def read_header(source: Source) -> Header:
    """Raises InputError."""
    header = _first_header(source)
    has_p_line = header.format in (_CNF, _OLD_WCNF)
    if not has_p_line and (foreign := foreign_opening(source.text)):
        raise source.refusal(*foreign)
    return header


def comments_above(source: Source, header: Header) -> int:
    return sum(1 for _ in _COMMENT.finditer(source.text, 0, header.end))


def spaced(source: Source, header: Header) -> Source:
    """With spaces for the header's separators. Offsets stay as they are."""
    if not header.separators:
        return source
    text = source.text
    if b'"' in header.separators:  # Not those of "1,000", which is then refused.
        text = _QUOTED_CELL.sub(rb" \1 ", text)
    return source._replace(text=text.translate(bytes.maketrans(b",;", b"  ")))


def bad_header(line: bytes) -> str:
    return (
        f"{quoted(line)} is neither `p cnf VARIABLES CLAUSES` nor `p wcnf VARIABLES CLAUSES [TOP]`"
    )


def _first_header(source: Source) -> Header:
    titles: tuple[int, ...] = ()
    for match in itertools.islice(_LINE.finditer(source.text), _MAX_TITLE_LINES + 1):
        line = _REMARK.sub(b"", match[1].lower()).strip()
        unquoted = _QUOTED_CELL.sub(rb"\1", line)
        # The comma of `1,000 2 0` is no separator: it is one only if it parts all the words.
        separators = b",;" if _CELLS.fullmatch(unquoted) else b""
        if separators and unquoted != line:
            line, separators = unquoted, b',;"'
        words = (re.sub(rb"[,;]", b" ", line) if separators else line).split()
        if words[0] == b"p" or _COURSE.fullmatch(b" ".join(words)):
            if len(match[1]) > _MAX_LINE_BYTES:
                raise source.refusal(match.start(), "the header's line is too long")
            header = Header(match.start(), match.end(), separators, titles=titles)
            return _declared(source, words, header)
        if words[0] == b"h" or words[-1] == b"0" or not _PROSE.search(line):
            return Header(match.start(), separators=separators, titles=titles)
        titles += (match.start(),)
    return Header(titles=titles)


def _declared(source: Source, words: list[bytes], header: Header) -> Header:
    line = b" ".join(words)
    if _DECIMAL_TOP.fullmatch(line):
        raise source.refusal(header.offset, f"the header is {quoted(line)}, but {DECIMAL_WEIGHTS}")
    if words[0] == b"p" and not _DIMACS.fullmatch(line):
        raise source.refusal(header.offset, foreign_line(line) or bad_header(line))
    variables, clauses, *rest = (int(word) for word in words if word.isdigit())
    top = rest[0] if rest else None
    if variables > MAX_VARIABLES:
        cause = f"a formula may have at most {MAX_VARIABLES:,} variables"
    elif clauses > MAX_CLAUSES:
        cause = f"a formula may have at most {MAX_CLAUSES:,} clauses"
    elif top is not None and not 0 < top < 1 << 64:
        cause = "the weight of hard clauses must be at least 1, and fit in 64 bits"
    else:
        weighted = words[1] == b"wcnf"
        format = _OLD_WCNF if weighted else _CNF if words[0] == b"p" else "the course format"
        return header._replace(
            format=format, weighted=weighted, variables=variables, clauses=clauses, top=top
        )
    raise source.refusal(header.offset, f"the header is {quoted(line)}, but {cause}")
