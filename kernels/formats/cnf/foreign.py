"""Formats that are kin to DIMACS but mean something else, so that a refusal can name them."""

import re
from typing import Final

HEAD_BYTES: Final = 1 << 16

DECIMAL: Final = rb"[-+]?(?:\d++\.\d*+|\.\d++|\d++(?=[eE]))(?:[eE][-+]?\d++)?"
DECIMAL_WEIGHTS: Final = (
    "decimal weights are not supported; write each as a whole number, "
    "multiplying all by a common factor if need be"
)

_XOR: Final = "XOR clauses are not supported; encode each as plain clauses"
_ENCODE: Final = "which is not supported; encode it as DIMACS CNF or WCNF"
_CARDINALITY: Final = "cardinality constraints ({}) are not supported; encode them as clauses"
_ICNF: Final = "iCNF's incremental formulas and assumptions are not supported"
_GROUPS: Final = "groups of clauses (GCNF) are not supported"
_OPB: Final = f"this looks like OPB, the pseudo-Boolean format, {_ENCODE}"
_UNPACK: Final = "this is {}; unpack it first, since only gzip, bzip2 and xz are read"

_PACKED: Final = {
    rb"\x28\xb5\x2f\xfd": _UNPACK.format("packed with zstd"),
    rb"\x5d\0\0": _UNPACK.format("packed with lzma"),
    rb"\x1f\x9d": _UNPACK.format("packed with compress"),
    rb"PK\x03\x04": _UNPACK.format("a zip archive, or a spreadsheet"),
    rb"7z\xbc\xaf": _UNPACK.format("a 7z archive"),
    rb"(?s:.{257})ustar[\0 ][0 ][0\0]": _UNPACK.format("a tar archive"),
}
_OPENINGS: Final = {
    rb"a[ai]g(?: \d++){5,9}$": f"this looks like an AIGER circuit, {_ENCODE}",
    rb"#QCIR": f"this looks like a QCIR circuit, {_ENCODE}",
    rb"\((?:set-(?:logic|info|option)|declare-\w++|define-\w++|assert)\b": (
        f"this looks like SMT-LIB, {_ENCODE}"
    ),
    rb"\* *+#variable=|(?:min|max|soft): *+(?:[-+\d;]|$)": _OPB,
    rb"(?:\[\d++\] *+)?[-+]? *+\d++[ *]++~?x\d[^\n;]*+;": _OPB,
}
_LINES: Final = {
    rb"p\s++(?:w?xcnf|xnf|xor|cnf-?xor|cnfx)\b|x\s*+-?\d++(?:\s++-?\d++)*+\s*+(?:$|[c#])": _XOR,
    rb"(?:h|\d++)\s++x\s*+-?\d++(?:\s++-?\d++)*\s++0\s*+$": _XOR,
    rb"p\s++w?knf\b|k\s++\d": _CARDINALITY.format("KNF"),
    rb"p\s++w?cnf\+|[-h\d\s]++[<>]=\s*+\d": _CARDINALITY.format("CNF+"),
    rb"p\s++i(?:nc)?cnf\b": _ICNF,
    rb"p\s++qcnf\b|[ed]\s++\d": "quantifiers (QDIMACS) are not supported",
    rb"a\s++-?\d": "quantifiers (QDIMACS) and assumptions (iCNF) are not supported",
    rb"p\s++gcnf\b|\{\d++\}": _GROUPS,
    rb"p\s++dnf\b": f"this is a formula in DNF, {_ENCODE}",
    rb"p\s++sat[ex]*+\b": f"this is DIMACS's format for general formulas, {_ENCODE}",
    rb"p\s++(?:edges?|col|sp)\b": "this is a graph, not a formula",
    rb"w\s++-?\d": "weights on literals, as for model counting, are not supported",
    rb"(?:\[\d++\]\s*+)?[-+]?\s*+\d++[\s*]++~?x\d": _OPB,
    **_OPENINGS,
}


def foreign_packing(content: bytes) -> str | None:
    return next((cause for magic, cause in _PACKED.items() if re.match(magic, content)), None)


def foreign_opening(text: bytes) -> tuple[int, str] | None:
    """Where a text without a `p` line shows that it is of another format, and the objection."""
    for pattern, cause in _OPENINGS.items():
        if match := re.search(rb"(?m)^[ \t]*+(?:%s)" % pattern, text[:HEAD_BYTES]):
            return match.start(), cause
    return None


def foreign_line(line: bytes) -> str | None:
    """The objection to a line that cannot be read, if it belongs to another format."""
    line = line.strip()
    return next((cause for kind, cause in _LINES.items() if re.match(kind, line, re.I)), None)
