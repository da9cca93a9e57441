"""What an expression means, given the names in scope."""

import contextlib
import difflib
import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Final

from treeswarm.kernels.families.ncsp.arithmetic.intervals import Interval
from treeswarm.kernels.families.ncsp.minibex import foresight, matrices
from treeswarm.kernels.families.ncsp.minibex.algebra import (
    TERMS_PER_STEP,
    Algebra,
    AlgebraError,
    Rational,
    Sum,
    exact,
    number,
)
from treeswarm.kernels.families.ncsp.minibex.matrices import (
    FUNCTIONS,
    Matrix,
    mapped,
    scalar,
    shape_of,
)
from treeswarm.kernels.families.ncsp.minibex.scope import Function, Scope
from treeswarm.kernels.families.ncsp.minibex.syntax import Phrase
from treeswarm.kernels.families.ncsp.minibex.tokens import ModelError, Token

MAX_ENTRIES: Final = 100_000
MAX_DIGITS: Final = 1_000  # of a number, and in its exponent's value

_ADVICE: Final = {
    "log": "the natural logarithm is `ln`",
    "oo": "`oo` can only be a bound of an interval",
    **{name: f"`{name}` is not supported" for name in ("diff", "chi", "sinc", "trace", "det")},
}


class Meaning:
    def __init__(self) -> None:
        self.algebra = Algebra()
        self.used: set[str] = set()

    def value(self, phrase: Phrase, scope: Scope) -> Matrix:
        try:
            found = self._value(phrase, scope)
            self.algebra.spend(len(found) * len(found[0]) * TERMS_PER_STEP)
        except AlgebraError as error:
            raise ModelError(phrase.token, str(error)) from None
        return found

    def turns(self, loop: Phrase, scope: Scope) -> Iterator[Scope]:
        """A scope for each value of a loop's counter."""
        self.expect_new(loop.token, scope)
        first, last = (self.whole(end, scope) for end in loop.parts[0].parts)
        self._spend(loop.token, max(last + 1 - first, 0))
        for count in range(first, last + 1):
            yield Scope({loop.token.text: [[number(count)]]}, scope)

    def foresee(self, statement: Phrase, scope: Scope) -> None:
        """Refuse at once a statement whose loops are too long, from their bounds alone."""
        if not foresight.has_loop(statement):
            return
        steps = 0
        # A bound may need an abbreviation that is yet to come. Unrolling reports real errors.
        with contextlib.suppress(ModelError):
            steps = foresight.least_steps(statement, scope, self.whole)
        try:
            self.algebra.expect_room(steps * TERMS_PER_STEP)
        except AlgebraError as error:
            raise ModelError(statement.token, str(error)) from None

    def define(self, phrase: Phrase, scope: Scope) -> None:
        """A constant, a function, or a name inside a function."""
        name = phrase.token
        self.expect_new(name, scope)
        if phrase.kind == "function":
            self._spend(name, len(scope.own) // TERMS_PER_STEP)
            steps = foresight.least_steps_of_function(phrase, scope)
            scope[name.text] = Function(phrase, Scope(dict(scope.own)), steps)
        elif len(phrase.parts) == 1:
            raise ModelError(name, f"{name} needs a value")
        else:
            value = self.value(phrase.parts[1].parts[0], scope)
            scope[name.text] = (
                self._fitted(value, phrase, scope) if phrase.parts[0].parts else value
            )

    def shape(self, declaration: Phrase, scope: Scope) -> tuple[int, int]:
        rows, columns, *_ = *(self.whole(size, scope) for size in declaration.parts[0].parts), 1, 1
        if min(rows, columns) < 1 or rows * columns > MAX_ENTRIES:
            raise ModelError(declaration.token, f"a size must be from 1 to {MAX_ENTRIES:,}")
        self._spend(declaration.token, rows * columns)
        return rows, columns

    def whole(self, phrase: Phrase, scope: Scope) -> int:
        value = self.value(phrase, scope)
        count = exact(value[0][0]) if shape_of(value) == (1, 1) else None
        if count is None or count.denominator != 1 or not -(10**18) <= count <= 10**18:
            raise ModelError(phrase.token, "this needs a constant whole number")
        return int(count)

    def bound(self, phrase: Phrase, scope: Scope) -> Interval:
        """An enclosure of one end of an interval; for `oo`, infinity twice."""
        if infinity := infinity_in(phrase, scope):
            return Interval(infinity, infinity)
        return self.enclosure(phrase, scope)

    def enclosure(self, phrase: Phrase, scope: Scope) -> Interval:
        value = self.value(phrase, scope)
        if shape_of(value) != (1, 1) or not (found := self.algebra.enclosure(value[0][0])):
            raise ModelError(phrase.token, "this needs a constant number")
        return found

    def expect_new(self, name: Token, scope: Scope) -> None:
        if name.text in scope:
            raise ModelError(name, f"{name} is already declared")

    def _spend(self, token: Token, steps: int) -> None:
        try:
            self.algebra.spend(steps * TERMS_PER_STEP)
        except AlgebraError as error:
            raise ModelError(token, str(error)) from None

    def _value(self, phrase: Phrase, scope: Scope) -> Matrix:
        kind, token, parts = phrase
        match kind:
            case "number":
                return [[number(_decimal(token.text))]]
            case "name":
                return self._named(token, scope)
            case "chain":
                return self._chain(parts, scope)
            case "apply" | "element":
                return self._apply(phrase, scope)
            case "unary" if token.kind == "'":
                return matrices.transposed(self.value(parts[0], scope))
            case "unary":
                return mapped(lambda x: self.algebra.scaled(x, -1), self.value(parts[0], scope))
            case "column":
                return matrices.stacked([self.value(part, scope) for part in parts])
            case "row":
                columns = [matrices.transposed(self.value(part, scope)) for part in parts]
                return matrices.transposed(matrices.stacked(columns))
            case "interval" | "ball":
                return [[self._interval(phrase, scope)]]
            case "loop":
                return self._total(self.value(parts[1], its) for its in self.turns(phrase, scope))
            case "relation":
                raise AlgebraError("a constraint cannot be part of an expression")
        raise AlgebraError("a range can only be an index")

    def _named(self, name: Token, scope: Scope) -> Matrix:
        found = scope.get(name.text)
        if isinstance(found, list):
            self.used.add(name.text)
            return found
        if found or name.text.lower() in FUNCTIONS:
            raise AlgebraError(f"{name} is a function, and needs its arguments in brackets")
        if name.text.lower() == "pi":
            return [[self.algebra.pi()]]
        known = {each.lower(): each for each in (*FUNCTIONS, *scope)}
        close = difflib.get_close_matches(name.text.lower()[:60], known, n=1, cutoff=0.75)
        hint = f". Did you mean `{known[close[0]]}`?" if close else ""
        raise AlgebraError(_ADVICE.get(name.text.lower(), f"{name} is not declared{hint}"))

    def _chain(self, links: tuple[Phrase, ...], scope: Scope) -> Matrix:
        algebra, total = self.algebra, self.value(links[0], scope)
        if links[1].token.kind in "+-":
            total = mapped(algebra.unshared, total)
        for _, operator, (operand,) in links[1:]:
            value = self.value(operand, scope)
            try:
                are_scalars = len(total) == len(value) == len(total[0]) == len(value[0]) == 1
                if are_scalars and operator.kind in "+-":
                    algebra.accumulate(total[0][0], value[0][0], 1 if operator.kind == "+" else -1)
                elif are_scalars and operator.kind == "*":
                    algebra.spend(TERMS_PER_STEP)
                    total = [[algebra.product(total[0][0], value[0][0])]]
                elif operator.kind in "+-":
                    for into, term in matrices.paired(total, value):
                        algebra.accumulate(into, term, 1 if operator.kind == "+" else -1)
                elif operator.kind == "*":
                    inner = min(len(value), len(total[0]))
                    self._spend(operator, len(total) * inner * len(value[0]))
                    total = matrices.product(algebra, total, value)
                elif operator.kind == "/":
                    total = [[algebra.quotient(x, scalar(value)) for x in row] for row in total]
                else:
                    total = [[algebra.power(scalar(total), scalar(value))]]
            except AlgebraError as error:
                raise ModelError(operator, str(error)) from None
        return total

    def _total(self, terms: Iterator[Matrix]) -> Matrix:
        total = mapped(self.algebra.unshared, next(terms, [[{}]]))
        for value in terms:
            for into, term in matrices.paired(total, value):
                self.algebra.accumulate(into, term, 1)
        return total

    def _interval(self, phrase: Phrase, scope: Scope) -> Sum:
        ends = self.ends(phrase, scope)
        if phrase.kind == "interval" and ends[0] == ends[1]:
            lo, hi = (scalar(self.value(end, scope)) for end in phrase.parts)
            if lo == hi:
                return lo
        return self.algebra.uncertain(*ends)

    def ends(self, phrase: Phrase, scope: Scope) -> tuple[Interval, Interval]:
        """Enclosures of both ends of an interval or a ball."""
        if phrase.kind == "ball":
            signs = (phrase.token._replace(kind=sign) for sign in "-+")
            links = (Phrase("list", sign, phrase.parts[1:]) for sign in signs)
            ends = tuple(Phrase("chain", phrase.token, (phrase.parts[0], link)) for link in links)
        else:
            ends = phrase.parts
        lo, hi = (self.bound(end, scope) for end in ends)
        if lo.lo > hi.hi or lo.lo == math.inf or hi.hi == -math.inf:
            raise ModelError(phrase.token, "this interval is empty")
        if lo.hi == math.inf or hi.lo == -math.inf:
            raise ModelError(phrase.token, "this interval lies past the largest float")
        return lo, hi

    def _apply(self, phrase: Phrase, scope: Scope) -> Matrix:
        head, *arguments = phrase.parts
        name = head.token.text if head.kind == "name" and phrase.kind == "apply" else ""
        if isinstance(function := scope.get(name), Function):
            return self._call(function, [self.value(each, scope) for each in arguments])
        if name not in scope and name.lower() in FUNCTIONS:
            values = [scalar(self.value(each, scope)) for each in arguments]
            return [[matrices.called(self.algebra, name.lower(), values)]]
        if name not in scope and name in ("inf", "sup", "mid") and len(arguments) == 1:
            lo, hi = self.enclosure(arguments[0], scope)
            chosen = {"inf": lo, "sup": hi, "mid": lo / 2 + hi / 2}[name]
            if not math.isfinite(chosen):
                raise AlgebraError("this is not a finite number")
            return [[number(Fraction(chosen))]]
        # A whole vector is not read just to index it, so that is not counted as work.
        whole = self._named(head.token, scope) if head.kind == "name" else self.value(head, scope)
        return self._indexed(whole, arguments, scope, first=int(phrase.kind == "apply"))

    def _indexed(self, whole: Matrix, indices: list[Phrase], scope: Scope, first: int) -> Matrix:
        if len(indices) > 2:
            raise AlgebraError("there are at most two indices")
        spans = [slice(None), slice(None)]
        for axis, index in enumerate(indices, start=int(len(indices) == len(whole) == 1)):
            last = shape_of(whole)[axis] - 1 + first
            ends = index.parts if index.kind == "range" else (index,)
            numbers = [self.whole(end, scope) for end in ends] or [first, last]
            if not first <= numbers[0] <= numbers[-1] <= last:
                given = ":".join(map(str, numbers))
                advice = "; a product needs its *" if shape_of(whole) == (1, 1) else ""
                raise ModelError(
                    index.token, f"the index {given} is outside {first}:{last}{advice}"
                )
            spans[axis] = slice(numbers[0] - first, numbers[-1] - first + 1)
        return [row[spans[1]] for row in whole[spans[0]]]

    def _call(self, function: Function, arguments: list[Matrix]) -> Matrix:
        parameters, body, result = function.phrase.parts
        if len(arguments) != len(parameters.parts):
            raise AlgebraError(f"{function.phrase.token} takes {len(parameters.parts)} argument(s)")
        self.algebra.expect_room(function.least_steps * TERMS_PER_STEP)
        scope = Scope({}, function.scope)
        for parameter, argument in zip(parameters.parts, arguments, strict=True):
            if shape_of(argument) != self.shape(parameter, function.scope):
                raise AlgebraError(f"{parameter.token} cannot be {matrices.described(argument)}")
            scope[parameter.token.text] = argument
        for definition in body.parts:
            self.define(definition, scope)
        return self.value(result, scope)

    def _fitted(self, value: Matrix, declaration: Phrase, scope: Scope) -> Matrix:
        rows, columns = self.shape(declaration, scope)
        if shape_of(value) == (1, 1):  # It is read afresh, since each interval is a constant apart.
            given = declaration.parts[1].parts[0]
            if given.kind == "number":
                self._spend(declaration.token, rows * columns)
                return [value[0] * columns for _ in range(rows)]
            return [[scalar(self.value(given, scope)) for _ in range(columns)] for _ in range(rows)]
        if shape_of(value) != (rows, columns):
            cause = f"{declaration.token} is {rows} × {columns}, not {matrices.described(value)}"
            raise ModelError(declaration.token, cause)
        return value


def infinity_in(phrase: Phrase, scope: Scope) -> float:
    """Plus or minus infinity, if that is what the phrase says; else 0."""
    if phrase.kind == "unary" and phrase.token.kind == "-":
        return -infinity_in(phrase.parts[0], scope)
    is_word = phrase.kind == "name" and phrase.token.text not in scope
    return math.inf if is_word and phrase.token.text.lower() in ("oo", "inf") else 0


def _decimal(text: str) -> Rational:
    if text.isdigit() and len(text) <= MAX_DIGITS:
        return int(text)
    if text[0] == "#":
        (value,) = struct.unpack(">d", int(text[1:], 16).to_bytes(8))
        if not math.isfinite(value):
            raise AlgebraError("this is not a finite number")
        return Fraction(value)
    if len(text) > MAX_DIGITS or abs(int(text.lower().partition("e")[2] or 0)) > MAX_DIGITS:
        raise AlgebraError(f"a number's length and exponent are limited to {MAX_DIGITS:,}")
    if "e" in text or "E" in text:
        return Fraction(text)
    units, _, decimals = text.partition(".")
    return Fraction(int(units + decimals), 10 ** len(decimals))
