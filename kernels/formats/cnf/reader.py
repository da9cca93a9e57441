"""Reading a formula from a file: DIMACS CNF, either WCNF, or the course format."""

import itertools
import logging
from pathlib import Path
from typing import Final

import numpy as np

from treeswarm.kernels.formats.cnf.formula import (
    HARD,
    MAX_CLAUSES,
    MAX_VARIABLES,
    MAX_WEIGHT,
    Formula,
    exact_sum,
)
from treeswarm.kernels.formats.cnf.header import Header, comments_above, read_header, spaced
from treeswarm.kernels.formats.cnf.source import Source, load
from treeswarm.kernels.formats.cnf.words import Flags, Skipped, Words, words_of
from treeswarm.kernels.formats.objects import counted

_CNF_HINT: Final = "a CNF needs the header `p cnf VARIABLES CLAUSES`"

log = logging.getLogger("treeswarm")


def read_formula(path: Path) -> Formula:
    """A plain CNF has no weights. `-` is standard input. Raises InputError."""
    source = load(path, _check_head)
    header = read_header(source)
    source, skipped = spaced(source, header), Skipped(comments_above(source, header))
    clauses = _clauses_of(source, header, skipped)
    for offset in header.titles:
        source.warn(offset, "this line above the header is skipped as a title")
    formula = clauses.finish()
    if header.clauses is None:
        _check_is_wcnf(source, header, formula, [suffix.lower() for suffix in path.suffixes])
    else:
        _check_counts(source, header, formula, clauses.last_offset)
    packed = f", packed with {source.packing.name}" if source.packing else ""
    summary = f"Read {source.name}: {formula.size()}, from {header.format}{packed}."
    log.info("%s%s", summary, _skipped_lines(header, skipped))
    return formula


def _check_head(head: Source) -> None:
    header = read_header(head)
    if header.end or not header.titles:  # Or else the header may be yet to come.
        _clauses_of(spaced(head, header), header, Skipped())


def _clauses_of(source: Source, header: Header, skipped: Skipped) -> "_Clauses":
    clauses = _Clauses(source, header)
    for words in words_of(source, header, skipped):
        clauses.add(words)
    return clauses


def _skipped_lines(header: Header, skipped: Skipped) -> str:
    counts = {
        "of comments": skipped.comments,
        "of a title": len(header.titles),
        "of SATLIB's trailer": skipped.trailer,
    }
    parts = [f"{counted(count, 'line')} {why}" for why, count in counts.items() if count]
    return f" Skipped {', '.join(parts)}." if parts else ""


class _Clauses:
    """Gathers words into clauses. A clause may span any number of blocks."""

    def __init__(self, source: Source, header: Header) -> None:
        self.last_offset = 0  # of the latest word
        self._source = source
        self._header = header
        # These grow in place, where joining the blocks' arrays would take twice the memory.
        self._literals = bytearray()
        self._weights = bytearray()
        self._variables = header.variables or 0
        self._ended = 0
        self._soft_weight = 0
        self._is_open = False  # A clause has begun and not ended.
        self._wraps_at: int | None = None  # where a weighted clause first goes on to a new line
        self._splits_at: int | None = None  # where one first begins in the middle of a line

    def add(self, words: Words) -> None:
        ends = words.magnitudes == 0
        if self._header.weighted:
            ends = _weighted_ends(ends, self._is_open)
            is_weight = np.append(not self._is_open, ends[:-1])
            weights = words.only(is_weight)
            self._add_weights(weights)
            if self._splits_at is None and not weights.first_in_line.all():
                self._splits_at = int(weights.offsets[~weights.first_in_line][0])
            if self._wraps_at is None and (wraps := words.first_in_line & ~is_weight).any():
                self._wraps_at = int(words.offsets[wraps][0])
            self._add_literals(words.only(~is_weight))
        else:
            self._add_literals(words)
        self._ended += int(np.count_nonzero(ends))
        self._is_open = not ends[-1]
        self.last_offset = int(words.offsets[-1])
        if self._ended + self._is_open > MAX_CLAUSES:
            cause = f"a formula may have at most {MAX_CLAUSES:,} clauses"
            raise self._source.refusal(self.last_offset, cause)

    def finish(self) -> Formula:
        if self._splits_at is not None:
            # Other solvers read a clause to a line, and the 0 may be meant as a variable.
            doubt = (
                "a 0 in the middle of this line ends a clause, so the next number is read as the "
                "weight of another; variables count from 1"
            )
            self._source.warn(self._splits_at, doubt)
        if self._is_open:
            self._end_last_clause()
        if self._wraps_at is not None and self._header.clauses is None:
            # With no count of clauses to check, nothing else would show a forgotten 0.
            doubt = "the clause above has no 0, so this line is read as more of its literals"
            self._source.warn(self._wraps_at, doubt)
        literals = np.frombuffer(self._literals, np.int32)
        return Formula(self._variables, literals, np.frombuffer(self._weights, np.int64))

    def _add_literals(self, words: Words) -> None:
        cause = "`h` may only begin a clause of a WCNF, after the 0 that ends the clause before"
        self._refuse_any(words, words.hard, cause)
        cause = f"a formula may have at most {MAX_VARIABLES:,} variables"
        self._refuse_any(words, words.magnitudes > MAX_VARIABLES, cause)
        variables = words.magnitudes.astype(np.int32)
        self._variables = max(self._variables, int(variables.max(initial=0)))
        signs = 1 - 2 * words.negative.astype(np.int32)
        self._literals += (variables * signs).tobytes()

    def _add_weights(self, words: Words) -> None:
        hint = f"; {_CNF_HINT}" if self._header.clauses is None else ""
        self._refuse_any(words, words.negative, f"a clause's weight may not be negative{hint}")
        hard = words.hard
        if self._header.top is not None:
            hard = hard | (words.magnitudes >= np.uint64(self._header.top))
        soft = words.magnitudes * ~hard
        room = MAX_WEIGHT - self._soft_weight
        self._soft_weight += exact_sum(soft)
        if self._soft_weight > MAX_WEIGHT:
            past = np.array([total > room for total in itertools.accumulate(soft.tolist())])
            cause = "the weights of the soft clauses must total less than 2^63"
            self._refuse_any(words, past, cause)
        self._weights += np.where(hard, HARD, soft.astype(np.int64)).tobytes()

    def _end_last_clause(self) -> None:
        """Many files lack their last 0, but so does a file that was cut off."""
        zero, declared = np.int32(0).tobytes(), self._header.clauses or 0
        if self._ended + 1 < declared:
            cause = f"clause {self._ended + 1:,} of {declared:,} has no 0; is the file cut off?"
            raise self._source.refusal(self.last_offset, cause)
        if not self._literals or self._literals.endswith(zero):
            cause = "a weight has no clause after it; is the file cut off?"
            raise self._source.refusal(self.last_offset, cause)
        self._source.warn(self.last_offset, "the last clause has no 0, and is taken as complete")
        self._literals += zero

    def _refuse_any(self, words: Words, wrong: Flags, cause: str) -> None:
        if wrong.any():
            raise self._source.refusal(int(words.offsets[wrong][0]), cause)


def _weighted_ends(zero: Flags, is_open: bool) -> Flags:
    """Which zeros end a clause. A weight may be 0 too, so in a run of zeros the two alternate."""
    if not (zero & np.append(not is_open, zero[:-1])).any():
        return zero
    places = np.arange(len(zero))
    last_in_clause = np.maximum.accumulate(np.where(zero, -1 if is_open else -2, places))
    ends: Flags = (places - last_in_clause) & 1 == 1
    return ends


def _check_counts(source: Source, header: Header, formula: Formula, last_offset: int) -> None:
    clauses = formula.clauses
    if clauses - 1 == header.clauses and not header.weighted and not formula.literals[-2:].any():
        # What is left of SATLIB's ending when only the `%` is deleted.
        raise source.refusal(
            last_offset,
            "this 0 is one clause more than the header has, and would make the formula "
            "unsatisfiable; delete it, or count it in the header",
        )
    if clauses != header.clauses:
        doubt = f"the header has {header.clauses:,} clauses, but the file has {clauses:,}"
        source.warn(header.offset, f"{doubt}; those in the file are used")
    if formula.variables != header.variables:
        doubt = f"the header has {header.variables:,} variables"
        source.warn(header.offset, f"{doubt}, but the clauses use {formula.variables:,}")


def _check_is_wcnf(source: Source, header: Header, formula: Formula, suffixes: list[str]) -> None:
    """A CNF that lost its header reads as a WCNF too, if no clause begins with a negation."""
    weights = formula.weights
    if not len(weights):
        if ".wcnf" not in suffixes or not source.text.strip():
            raise source.refusal(0, "there is no header and no clause")
        source.warn(0, "there is no header and no clause, so the formula is empty")
    elif ".wcnf" in suffixes or weights.min() == HARD or weights.max() > MAX_VARIABLES:
        return
    elif len(formula.literals) == 1:
        cause = "this may be a header or an empty soft clause; add a `p cnf` or `p wcnf` header"
        raise source.refusal(header.offset, cause)
    elif ".cnf" in suffixes:
        raise source.refusal(header.offset, f"{_CNF_HINT}; if this is a WCNF, name it .wcnf")
    else:
        doubt = "there is no header, so the first number of each clause is read as its weight"
        source.warn(header.offset, f"{doubt}; {_CNF_HINT}")
