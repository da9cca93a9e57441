"""What the first lines of a formula file say: its format, and its size."""

import itertools
import re
from typing import Final, NamedTuple

from treeswarm.kernels.formats.cnf.formula import MAX_CLAUSES, MAX_VARIABLES
from treeswarm.kernels.formats.cnf.source import Source, quoted

_MAX_TITLE_LINES: Final = 10
_MAX_LINE_BYTES: Final = 1000  # of a header; a line of clauses may be the whole file
# The start of a line that is neither blank nor a comment.
_LINE: Final = re.compile(rb"(?m)^[ \t\v\f,;]*+([^\scC#][^\n]{0,%d})" % _MAX_LINE_BYTES)
_REMARK: Final = re.compile(rb"(?<=[0-9])\s+[c#].*")
_CELLS: Final = re.compile(rb"[-\w]+(?:\s*+[,;]\s*+[-\w]*+)+")
_DIMACS: Final = re.compile(rb"p (?:cnf \d+ \d+|wcnf \d+ \d+(?: \d+)?)")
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


def read_header(source: Source) -> Header:
    """Raises InputError."""
    titles: list[int] = []
    for match in itertools.islice(_LINE.finditer(source.text), _MAX_TITLE_LINES + 1):
        line = _REMARK.sub(b"", match[1].lower()).strip()
        # The comma of `1,000 2 0` is no separator: it is one only if it parts all the words.
        separators = b",;" if _CELLS.fullmatch(line) else b""
        words = (re.sub(rb"[,;]", b" ", line) if separators else line).split()
        if words[0] == b"p" or _COURSE.fullmatch(b" ".join(words)):
            if len(match[1]) > _MAX_LINE_BYTES:
                raise source.refusal(match.start(), "the header's line is too long")
            header = _declared(source, words, Header(match.start(), match.end(), separators))
            for offset in titles:
                source.warn(offset, "this line above the header is skipped as a title")
            return header
        if words[0] == b"h" or words[-1] == b"0" or not _PROSE.search(line):
            return Header(match.start(), separators=separators)
        titles.append(match.start())
    return Header()


def _declared(source: Source, words: list[bytes], header: Header) -> Header:
    line = b" ".join(words)
    if words[0] == b"p" and not _DIMACS.fullmatch(line):
        raise source.refusal(
            header.offset,
            f"{quoted(line)} is neither `p cnf VARIABLES CLAUSES` nor "
            "`p wcnf VARIABLES CLAUSES [TOP]`",
        )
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
        return header._replace(weighted=weighted, variables=variables, clauses=clauses, top=top)
    raise source.refusal(header.offset, f"the header is {quoted(line)}, but {cause}")
