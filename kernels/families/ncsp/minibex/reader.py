"""From a Minibex file to a tape: its variables and constraints, with the loops unrolled."""

import contextlib
import gc
import logging
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final, TypeAlias, cast

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.ncsp.arithmetic.intervals import Interval
from treeswarm.kernels.families.ncsp.minibex import foresight, matrices
from treeswarm.kernels.families.ncsp.minibex.algebra import AlgebraError, Sum
from treeswarm.kernels.families.ncsp.minibex.meaning import Meaning, infinity_in
from treeswarm.kernels.families.ncsp.minibex.scope import Scope
from treeswarm.kernels.families.ncsp.minibex.syntax import MAX_NESTING, Parser, Phrase
from treeswarm.kernels.families.ncsp.minibex.tokens import ModelError, Token
from treeswarm.kernels.families.ncsp.tape import MAX_VARIABLES, Relation, Tape, Variable
from treeswarm.kernels.formats.objects import counted
from treeswarm.kernels.formats.text import read_text

MAX_BYTES: Final = 2 << 20
FRAMES_PER_LEVEL: Final = 20  # More than any level of nesting puts on Python's stack.

Ends: TypeAlias = tuple[Interval, Interval]

_REAL_LINE: Final = Interval(-math.inf, -math.inf), Interval(math.inf, math.inf)

log = logging.getLogger("treeswarm")


def read_model(path: Path) -> Tape:
    """Raises InputError."""
    text = read_text(path, MAX_BYTES)
    try:
        with _room_to_read():
            parser = Parser(text)
            model = _Reader().read(parser)
    except ModelError as error:
        raise InputError(f"{path}, {_place(text, error.offset)}: {error}") from None
    except AlgebraError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: with its functions, it nests past {MAX_NESTING} deep") from None
    log.info("Read %s as a Minibex model: %s.", path, _summary(model))
    for warning, (first, *others) in parser.doubts.items():
        more = f" (and {counted(len(others), 'other place')})" if others else ""
        log.warning("%s, %s%s: %s", path, _place(text, first.offset), more, warning)
    return model


@contextlib.contextmanager
def _room_to_read() -> Iterator[None]:
    """Reading makes no cycles, and looking for them among its many tuples doubles its time."""
    most_frames, was_collecting = sys.getrecursionlimit(), gc.isenabled()
    sys.setrecursionlimit(most_frames + FRAMES_PER_LEVEL * MAX_NESTING)
    gc.disable()
    try:
        yield
    finally:
        sys.setrecursionlimit(most_frames)
        if was_collecting:
            gc.enable()


def _place(text: str, offset: int) -> str:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return f"line {line}, column {column}"


def _summary(model: Tape) -> str:
    unbounded = sum(math.inf in (-each.lo, each.hi) for each in model.variables)
    variables = counted(len(model.variables), "variable")
    variables += f" ({unbounded:,} unbounded)" if unbounded else ""
    equations = len(model.equations)
    inequalities = counted(len(model.constraints) - equations, "inequality", "inequalities")
    return f"{variables}, {counted(equations, 'equation')}, {inequalities}"


class _Reader:
    def __init__(self) -> None:
        self._meaning = Meaning()
        self._variables = 0
        self._abbreviations: dict[str, Token] = {}

    def read(self, parser: Parser) -> Tape:
        meaning, scope = self._meaning, Scope({})
        for definition in parser.definitions():
            meaning.define(definition, scope)
        for declaration in parser.variables():
            self._declare(declaration, scope)
        for function in parser.functions():
            meaning.define(function, scope)
        foresight.check_written(parser.text_left(), scope, meaning.algebra)
        for statement in parser.constraints():
            meaning.foresee(statement, scope)
            self._state([statement], scope)
        # Else a misspelt variable would turn an equation into a definition, in silence.
        for name in (it for text, it in self._abbreviations.items() if text not in meaning.used):
            raise ModelError(name, f"{name} is not declared, nor used as an abbreviation later")
        return meaning.algebra.tape()

    def _declare(self, declaration: Phrase, scope: Scope) -> None:
        name, (sizes, *domain) = declaration.token, declaration.parts
        self._meaning.expect_new(name, scope)
        rows, columns = self._meaning.shape(declaration, scope)
        self._variables += rows * columns
        if self._variables > MAX_VARIABLES:
            raise ModelError(name, f"the model is past the limit of {MAX_VARIABLES:,} variables")
        given = self._domains(domain[0].parts[0], scope) if domain else [[_REAL_LINE]]
        domains = [ends for row in given for ends in row]
        if len(domains) not in (1, rows * columns):
            raise ModelError(
                name, f"{name} has {rows * columns} entries, but {len(domains)} domains"
            )
        if len(given) not in (1, rows) and len(given[0]) > 1:
            raise ModelError(name, f"{name} has {rows} rows, but its domain has {len(given)}")
        entries = []
        for at in range(rows * columns):
            lo, hi = domains[at % len(domains)]
            place = [str(index + 1) for index in divmod(at, columns)][: len(sizes.parts)]
            label = f"{name.text}({','.join(place)})" if place else name.text
            bounds = map(float, (lo.lo, hi.hi, lo.hi, hi.lo))
            entries.append(self._meaning.algebra.variable(Variable(label, *bounds)))
        scope[name.text] = [entries[at : at + columns] for at in range(0, len(entries), columns)]

    def _domains(self, phrase: Phrase, scope: Scope) -> list[list[Ends]]:
        """By rows."""
        if phrase.kind in ("interval", "ball"):
            return [[self._meaning.ends(phrase, scope)]]
        try:
            if phrase.kind not in ("row", "column"):
                return [list(map(self._ends, row)) for row in self._meaning.value(phrase, scope)]
            parts = [self._domains(part, scope) for part in phrase.parts]
            if phrase.kind == "column":
                return matrices.stacked(parts)
            return matrices.transposed(matrices.stacked([matrices.transposed(x) for x in parts]))
        except AlgebraError as error:
            raise ModelError(phrase.token, str(error)) from None

    def _ends(self, entry: Sum) -> Ends:
        if not (ends := self._meaning.algebra.ends_of(entry)):
            raise AlgebraError("a domain must be an interval, such as [-1, 1]")
        return ends

    def _state(self, statements: Iterable[Phrase], scope: Scope) -> None:
        for statement in statements:
            if statement.kind == "loop":
                for inner in self._meaning.turns(statement, scope):
                    self._state(statement.parts[1:], inner)
                continue
            try:
                self._relate(statement, scope)
            except AlgebraError as error:
                raise ModelError(statement.token, str(error)) from None

    def _relate(self, statement: Phrase, scope: Scope) -> None:
        meaning, sign, (left, right) = self._meaning, statement.token.kind, statement.parts
        name = left.token.text
        if sign == "=" and left.kind == "name" and name not in scope and name.lower() != "pi":
            scope[name] = meaning.value(right, scope)
            self._abbreviations.setdefault(name, left.token)
            return
        value = meaning.value(left, scope)
        if sign != "in":
            self._constrain(value, cast(Relation, sign), meaning.value(right, scope))
            return
        intervals = right.parts if right.kind == "column" else [right] * len(value) * len(value[0])
        if len(intervals) != len(value) * len(value[0]):
            raise AlgebraError(f"{matrices.described(value)} needs as many intervals")
        for entry, interval in zip(matrices.entries(value), intervals, strict=True):
            self._confine([[entry]], interval, scope)

    def _confine(self, value: matrices.Matrix, interval: Phrase, scope: Scope) -> None:
        if interval.kind != "interval":
            raise ModelError(interval.token, "`in` needs an interval written out, such as [-1, 1]")
        self._meaning.ends(interval, scope)
        lo, hi = (
            None if infinity_in(end, scope) else self._meaning.value(end, scope)
            for end in interval.parts
        )
        if not (lo or hi):  # It must still be defined.
            self._constrain([[self._meaning.algebra.scaled(value[0][0], 0)]], "<=", [[{}]])
        sides: list[tuple[Relation, matrices.Matrix | None]] = [(">=", lo), ("<=", hi)]
        for relation, bound in [("=", lo)] if lo == hi else sides:
            if bound:
                self._constrain(value, cast(Relation, relation), bound)

    def _constrain(self, left: matrices.Matrix, relation: Relation, right: matrices.Matrix) -> None:
        if len(left) == len(right) == len(left[0]) == len(right[0]) == 1:
            self._meaning.algebra.constrain(left[0][0], relation, right[0][0])
            return
        if matrices.shape_of(right) == (1, 1):
            right = matrices.mapped(lambda _: right[0][0], left)
        for x, y in matrices.paired(left, right):
            self._meaning.algebra.constrain(x, relation, y)
