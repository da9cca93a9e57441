"""Edges as people type them: `a -> b`, `1-2`, or `a: b, c`."""

import itertools
import re
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.formats.graphs.context import Context
from treeswarm.kernels.formats.graphs.graph import MAX_EDGES
from treeswarm.kernels.formats.graphs.rows import (
    MAX_ROW_CHARACTERS,
    SAMPLE_LINES,
    BadLineError,
    Line,
    Row,
    check_lengths,
    is_number,
)

_SEPARATOR: Final = re.compile(r"[,;|\t\[]|: ")
_ARROW: Final = re.compile(r"(<-+>|-{1,3}>|=>|→|<-{1,3}|←|(?<=\s)(?:--?|[<>–—])(?=\s))")
_DASH: Final = re.compile(r"(?<=\w)(--?)(?=\w)")
_WEIGHED: Final = re.compile(r"(.{0,200}?\S)\s+(?:-?[\d.]+|\([^()]*\))")
_ITEM: Final = re.compile(r"\s*+([-*•]|\d{1,9}[.)])\s++(?=[\w\"])")
_COLON: Final = re.compile(r"\s*+([^:,;|\t\"{]++):(?:\s([^:]*+))?")


def parse_arrows(lines: Sequence[Line], context: Context) -> list[Row] | None:
    """The edges, if most lines have an arrow and nothing else that could part two names."""
    items = _without_list_marks(lines)
    lines = items or lines
    sample = [line.text[:MAX_ROW_CHARACTERS].strip().rstrip(";,") for line in lines[:SAMPLE_LINES]]
    if all(re.fullmatch(r"\w++--?\w++", text) for text in sample):
        mark = _DASH
    elif 2 * sum(_is_chain(_ARROW.split(text)) for text in sample) > len(sample):
        mark = _ARROW
    else:
        return None
    check_lengths(lines)
    if items:
        context.remark("The number or bullet that starts each line is no part of a name.")
    backward = {"<-", "<--", "<---", "←"}
    if any(" < " in line.text for line in lines):  # Otherwise `>` is an arrow's head.
        backward.add(">")
    rows: list[Row] = []
    for number, text in lines:
        parts = mark.split(text.strip().rstrip(";,"))
        names = [name.strip().strip('"') for name in parts[::2]]
        if len(parts) == len(text.split()) == 1 and rows and not _SEPARATOR.search(names[0]):
            rows.append(Row(number, names))
        elif not _is_chain(parts):
            raise BadLineError(
                number,
                "the other lines are like `a -> b`, but this one is not. Start a title with #, "
                "and put a vertex that has no edge last. For CSV, give `--format csv`.",
            )
        for (left, right), sign in zip(itertools.pairwise(names), parts[1::2], strict=True):
            rows.append(Row(number, [right, left] if sign in backward else [left, right]))
            if context.directed and sign.startswith("<-") and sign.endswith(">"):
                rows.append(Row(number, [right, left]))
        if len(rows) > MAX_EDGES:
            raise BadLineError(number, f"a graph has at most {MAX_EDGES:,} edges")
    return _without_weights(rows, context)


def _without_list_marks(lines: Sequence[Line]) -> list[Line] | None:
    """The items, if the lines all have a bullet, or are numbered `1.`, `2.` and so on."""
    items = []
    for count, (number, text) in enumerate(lines, 1):
        mark = _ITEM.match(text)
        if not mark or mark[1][:-1] not in ("", str(count)):
            return None
        items.append(Line(number, text[mark.end() :]))
    # In `1. mix -> 2. bake` the numbers belong to the names.
    is_in_names = any(re.search(r"\s\d+[.)]\s", item.text) for item in items[:SAMPLE_LINES])
    return None if is_in_names else items


def _without_weights(rows: list[Row], context: Context) -> list[Row]:
    """In `a -> b 5` the number is no part of a name, if b comes up without it."""
    tails = {row.fields[0] for row in rows}
    heads = {row.fields[-1] for row in rows}
    bare = {head: match[1] for head in heads - tails if (match := _WEIGHED.fullmatch(head))}
    if tails.isdisjoint(bare.values()):
        return rows
    context.warn("A number or a bracket after an arrow's last name is taken for a weight.")
    return [Row(line, [*fields[:-1], bare.get(fields[-1], fields[-1])]) for line, fields in rows]


def _is_chain(parts: Sequence[str]) -> bool:
    """Whether names alternate with arrows. `a->b c->d` is rather two names."""
    if len(parts) < 3 or any(not name.strip() or _SEPARATOR.search(name.strip()) for name in parts):
        return False
    return not any(name[0] != " " and " " in name for name in parts[2:-1:2])


def parse_colons(lines: Sequence[Line]) -> list[Row] | None:
    """Each vertex and its neighbours, if every line is like `a: b c` or `a -> b, c`."""
    found = []
    if " ->" in lines[0].text and not any("," in line.text for line in lines):
        return None
    for number, text in lines:
        if not (match := _COLON.fullmatch(re.sub(r"\s->(?=\s|$)", ":", text.rstrip(), count=1))):
            return None
        found.append((number, match[1].strip(), (match[2] or "").strip("[] ")))
    if any("->" in rest for _, _, rest in found):
        return None
    has_commas = " ->" in lines[0].text or any(
        "," in rest or " " in name for _, name, rest in found
    )
    rows = [
        Row(number, [name, *filter(None, map(str.strip, rest.split("," if has_commas else None)))])
        for number, name, rest in found
    ]
    # In `Step 1: mix,bake` the colon is part of a name, and what precedes it is nobody's neighbour.
    names = {name for _, name, _ in found}
    if len(names) < len(rows) and any(
        len(row.fields) > 2 and is_number(row.fields[-1]) for row in rows
    ):
        return None
    if has_commas and all(names.isdisjoint(row.fields[1:]) for row in rows) and len(rows) > 1:
        return None
    return rows
