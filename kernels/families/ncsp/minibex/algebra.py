"""Building a tape from scalar expressions: equal subexpressions once, and like terms collected.

Every rewriting here keeps both the value and the domain, so x/x stays undefined at 0.
"""

import math
from fractions import Fraction
from typing import Final, NamedTuple, TypeAlias

from treeswarm.kernels.families.ncsp import tape
from treeswarm.kernels.families.ncsp.arithmetic.elementary import PI
from treeswarm.kernels.families.ncsp.arithmetic.intervals import LARGEST, Interval, is_empty
from treeswarm.kernels.families.ncsp.arithmetic.operations import forward, is_defined
from treeswarm.kernels.families.ncsp.tape import Constraint, Operation, Relation, Tape, Variable

MAX_BITS: Final = 4_096  # A larger fraction is enclosed, and is exact no longer.
MAX_STEPS: Final = 1_000_000  # of unrolling loops, functions and matrices
TERMS_PER_STEP: Final = 4
MAX_TERMS: Final = MAX_STEPS * TERMS_PER_STEP
UNITY: Final = -1

Rational: TypeAlias = int | Fraction  # Most are whole, and an int is many times faster.
# A sum of nodes, each with an exact coefficient; that of UNITY is the constant term. Never changed
# once it is shared.
Sum: TypeAlias = dict[int, Rational]

_EXACT: Final = (tape.SQRT, tape.ABS, tape.MIN, tape.MAX, tape.SIGN, tape.FLOOR, tape.CEIL)
_MIRRORED: Final[dict[Relation, Relation]] = {"=": "=", "<": ">", ">": "<", "<=": ">=", ">=": "<="}


class AlgebraError(Exception):
    """The cause alone; the caller knows the place."""


class Node(NamedTuple):
    operation: Operation | None  # None for a variable or a constant
    enclosure: Interval | None  # of a constant
    is_total: bool = True  # whether it is defined everywhere


def number(value: Rational) -> Sum:
    return {UNITY: value} if value else {}


def exact(x: Sum) -> Rational | None:
    return x.get(UNITY, 0) if len(x) == (UNITY in x) else None


def enclosed(value: Rational) -> Interval:
    if type(value) is int and abs(value) <= 1 << 53:
        return Interval(float(value), float(value))
    near = float(value) if -LARGEST <= value <= LARGEST else LARGEST if value > 0 else -LARGEST
    return Interval(
        near if near <= value else math.nextafter(near, -math.inf),
        near if near >= value else math.nextafter(near, math.inf),
    )


class Algebra:
    def __init__(self) -> None:
        self._terms_handled = 0
        self._nodes: list[Node] = []
        # A constant is known by what it is, and not by its enclosure, which another may share.
        self._known: dict[object, int] = {}
        self._variables: dict[int, Variable] = {}
        self._ends: dict[int, tuple[Interval, Interval]] = {}
        self._constraints: dict[tuple[int, Relation, Rational], None] = {}
        self._equations = 0

    def spend(self, terms: int) -> None:
        if self._terms_handled + terms > MAX_TERMS:
            self.expect_room(terms)
        self._terms_handled += terms

    def has_room(self, terms: int) -> bool:
        return self._terms_handled + terms <= MAX_TERMS

    def expect_room(self, terms: int) -> None:
        if not self.has_room(terms):
            raise AlgebraError(f"unrolling the model takes more than {MAX_STEPS:,} steps")

    def variable(self, declared: Variable) -> Sum:
        node = self._add(object(), Node(None, None))
        self._variables[node] = declared
        return {node: 1}

    def uncertain(self, lo: Interval, hi: Interval) -> Sum:
        """Some number between two that are enclosed."""
        node = self._add(object(), Node(None, Interval(lo.lo, hi.hi)))
        self._ends[node] = lo, hi
        return {node: 1}

    def ends_of(self, x: Sum) -> tuple[Interval, Interval] | None:
        """Enclosures of the least and the greatest value of a constant."""
        whole = self.enclosure(x)
        return whole and self._ends.get(self._node_of(x), (whole, whole))

    def pi(self) -> Sum:
        return {self._add("pi", Node(None, PI)): 1}

    def enclosure(self, x: Sum) -> Interval | None:
        """Of a constant."""
        return self._nodes[self._node_of(x)].enclosure

    def accumulate(self, total: Sum, x: Sum, factor: Rational) -> Sum:
        """Add a multiple of x to a total that is not yet shared."""
        self.spend(len(x))
        for term, coefficient in x.items():
            node, share = term, coefficient if factor == 1 else coefficient * factor
            share = total.pop(node) + share if node in total else share
            if _bits(share) > MAX_BITS:
                constant = self._constant(share)
                node = constant if node == UNITY else self._operate(tape.MULTIPLY, node, constant)
                share = total.get(node, 0) + 1
            if share or not (node == UNITY or self._nodes[node].is_total):
                total[node] = share
        return total

    def unshared(self, x: Sum) -> Sum:
        self.spend(len(x))
        return dict(x)

    def scaled(self, x: Sum, factor: Rational) -> Sum:
        return self.accumulate({}, x, factor)

    def product(self, x: Sum, y: Sum) -> Sum:
        for one, other in (x, y), (y, x):
            if (factor := exact(one)) is not None:
                return self.scaled(other, factor)
        (left, a), (right, b) = sorted(map(self._factored, (x, y)))
        op = tape.SQUARE if left == right else tape.MULTIPLY
        return self.scaled({self._operate(op, left, right): a}, b)

    def quotient(self, x: Sum, y: Sum) -> Sum:
        if (divisor := exact(y)) is None:
            return self.applied(tape.DIVIDE, x, y)
        if not divisor:
            raise AlgebraError("this divides by zero")
        return self.scaled(x, Fraction(1, divisor))

    def power(self, x: Sum, y: Sum) -> Sum:
        y = self._as_exponent(x, y)
        base, exponent = exact(x), exact(y)
        if exponent is None or exponent.denominator != 1:
            if exponent == Fraction(1, 2):
                return self.applied(tape.SQRT, x)
            if base == 0 and exponent is not None:
                return self.power(x, number(1 if exponent > 0 else -1))
            return self.applied(tape.EXP, self.product(y, self.applied(tape.LOG, x)))
        if max(exponent, -exponent) > tape.MAX_EXPONENT:
            raise AlgebraError(f"the exponent is past the limit of {tape.MAX_EXPONENT:,}")
        if exponent < 0:
            return self.quotient(number(1), self.power(x, number(-exponent)))
        if base is not None and _bits(base) * exponent <= MAX_BITS:
            return number(base ** int(exponent))
        if exponent <= 1:
            return self.accumulate(number(1 - exponent), x, exponent)
        return self.applied(tape.SQUARE, x) if exponent == 2 else self.applied(tape.POWER, x, y)

    def applied(self, op: int, *operands: Sum) -> Sum:
        if (value := _exactly(op, exact(operands[0]), exact(operands[-1]))) is not None:
            return number(value)
        nodes = [self._node_of(operand) for operand in operands]
        return {self._operate(op, nodes[0], nodes[-1]): 1}

    def constrain(self, left: Sum, relation: Relation, right: Sum) -> None:
        terms = self.accumulate(self.unshared(left), right, -1)
        target = -terms.pop(UNITY, 0)
        if not terms:
            is_true = "=" in relation if not target else ("<" if target > 0 else ">") in relation
            if not is_true:
                self._add_constraint(self._constant(0), "=", 1)
            return
        # So that x = y and 2y = 2x are seen to be one constraint.
        if len(terms) == 1 and terms[node := min(terms)] == 1:
            self.spend(2)  # as many as below, where nothing would change
            self._add_constraint(node, relation, target)
            return
        leader = terms[min(terms)] or 1
        is_level = all(abs(coefficient) == abs(leader) for coefficient in terms.values())
        factor = Fraction(1, leader) if is_level and abs(leader) != 1 else 1 if leader > 0 else -1
        relation = relation if factor > 0 else _MIRRORED[relation]
        self._add_constraint(self._node_of(self.scaled(terms, factor)), relation, target * factor)

    def tape(self) -> Tape:
        """Of the nodes that the constraints need."""
        needed = {node for node, _, _ in self._constraints}
        for node in reversed(range(len(self._nodes))):
            if node in needed and (operation := self._nodes[node].operation):
                needed.update(operation[1:])
        constants = {n: it for n in sorted(needed) if (it := self._nodes[n].enclosure)}
        operations = {n: its for n in sorted(needed) if (its := self._nodes[n].operation)}
        places = {node: at for at, node in enumerate([*self._variables, *constants, *operations])}
        return Tape(
            variables=tuple(self._variables.values()),
            constants=tuple((float(lo), float(hi)) for lo, hi in constants.values()),
            operations=tuple(
                Operation(op, places[x], places[y]) for op, x, y in operations.values()
            ),
            constraints=tuple(
                Constraint(places[node], relation, *enclosed(target))
                for node, relation, target in self._constraints
            ),
        )

    def _add_constraint(self, node: int, relation: Relation, target: Rational) -> None:
        known = len(self._constraints)
        self._constraints[node, relation, target] = None
        self._equations += relation == "=" and len(self._constraints) > known
        if self._equations > tape.MAX_EQUATIONS:
            raise AlgebraError(f"the model is past the limit of {tape.MAX_EQUATIONS:,} equations")
        if len(self._constraints) > tape.MAX_CONSTRAINTS:
            limit = f"{tape.MAX_CONSTRAINTS:,} constraints"
            raise AlgebraError(f"the model is past the limit of {limit}")

    def _as_exponent(self, base: Sum, y: Sum) -> Sum:
        """Only a whole exponent allows a negative base, so rounding must not hide one."""
        if exact(y) is not None or not (bounds := self._if_constant(y)):
            return y
        lo, hi = bounds
        if lo == hi:
            return number(Fraction(lo))
        is_positive = (known := self._if_constant(base)) and known.lo > 0
        if hi - lo < 1e-9 and math.floor(hi) >= lo and not is_positive:
            raise AlgebraError(f"this exponent may be exactly {math.floor(hi)}; if so, write that")
        return y

    def _if_constant(self, x: Sum) -> Interval | None:
        """As `enclosure`, but it makes no nodes for what varies."""
        is_constant = all(node == UNITY or self._nodes[node].enclosure for node in x)
        return self.enclosure(x) if is_constant else None

    def _add(self, key: object, node: Node) -> int:
        count = len(self._nodes)
        if (place := self._known.setdefault(key, count)) == count:
            if count >= tape.MAX_NODES:
                del self._known[key]
                raise AlgebraError(f"the model is past the limit of {tape.MAX_NODES:,} operations")
            self._nodes.append(node)
        return place

    def _constant(self, value: Rational) -> int:
        known = self._known.get(value)
        return self._add(value, Node(None, enclosed(value))) if known is None else known

    def _operate(self, op: int, left: int, right: int) -> int:
        x, y = self._nodes[left], self._nodes[right]
        if op == tape.MULTIPLY and x.enclosure and not y.enclosure:
            left, right = right, left  # The interpreter looks for a constant factor on the right.
        operation = tuple.__new__(Operation, (op, left, right))  # twice as fast as a call
        if x.enclosure and y.enclosure and operation not in self._known:
            value = forward(op, x.enclosure, y.enclosure)
            if is_empty(value):
                raise AlgebraError("this constant is undefined")
            if op < tape.DIVIDE or is_defined(op, x.enclosure, y.enclosure, value):
                return self._add(operation, Node(None, Interval(*map(float, value))))
        is_total = x.is_total and y.is_total and op not in tape.PARTIAL
        return self._add(operation, tuple.__new__(Node, (operation, None, is_total)))

    def _factored(self, x: Sum) -> tuple[int, Rational]:
        return next(iter(x.items())) if len(x) == 1 else (self._node_of(x), 1)

    def _node_of(self, x: Sum) -> int:
        self.spend(len(x))
        if len(x) == 1:
            ((node, size),) = x.items()
            if node == UNITY or size == 1:
                return self._constant(size) if node == UNITY else node
        # Constants first, so that they fold into one; then what is added, then what is taken away.
        order = sorted(x, key=lambda n: (n != UNITY and not self._nodes[n].enclosure, x[n] < 0, n))
        total = None
        for node in order:
            size = x[node] if total is None or x[node] > 0 else -x[node]
            if node == UNITY:
                term = self._constant(size)
            else:
                term = (
                    node if size == 1 else self._operate(tape.MULTIPLY, node, self._constant(size))
                )
            way = tape.SUBTRACT if x[node] < 0 else tape.ADD
            total = term if total is None else self._operate(way, total, term)
        return self._constant(0) if total is None else total


def _bits(value: Rational) -> int:
    return (abs(value.numerator) | value.denominator).bit_length()


def _exactly(op: int, x: Rational | None, y: Rational | None) -> Rational | None:
    """So that an index may be floor(n/2), sqrt(n) or min(i+1, n)."""
    if x is None or y is None or op not in _EXACT:
        return None
    if op == tape.SQRT:
        root = Fraction(math.isqrt(abs(x.numerator)), math.isqrt(x.denominator))
        return root if root * root == x else None
    values: dict[int, Rational] = {
        tape.ABS: max(x, -x),
        tape.MIN: min(x, y),
        tape.MAX: max(x, y),
        tape.SIGN: (x > 0) - (x < 0),
        tape.FLOOR: math.floor(x),
        tape.CEIL: math.ceil(x),
    }
    return values.get(op)
