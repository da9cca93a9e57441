"""Innermost loops over a `range`, whose indices can be checked once, before the first round.

A negative index counts from the end, and the test for that at every item stops LLVM from using
vectors. So does a store under an `if`. But an index such as `y - x` moves steadily, so if it is
in bounds in the first round and the last, it is in all. Such a loop is lowered twice: as it is
written, and without those tests for when the check passes. The same check shows that rows do not
overlap, which LLVM often fails to see of two rows of one array.
"""

import functools
import itertools
import operator
from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from numba import types
from numba.core import cgutils, ir

from treeswarm.kernels.user.compiling.lowering.arrays import (
    SCALARS,
    WORD,
    Array,
    are_independent,
    is_numeric,
    may_meet,
)
from treeswarm.kernels.user.compiling.lowering.regions import has_memory, index_of, operands_of
from treeswarm.kernels.user.compiling.lowering.rows import STORES
from treeswarm.kernels.user.compiling.self_type import SelfType

_STEADY: Final = {operator.add: "add", operator.sub: "sub"}
_MAX_COMPARED: Final = 8  # Accesses in one loop, whose pairs are tested for overlap.
_HARMLESS: Final = frozenset(
    getattr(operator, name)
    for name in [
        "add",
        "sub",
        "mul",
        "and_",
        "or_",
        "xor",
        "iadd",
        "isub",
        "imul",
        "iand",
        "ior",
        "ixor",
        "neg",
        "invert",
    ]
)


class Access(NamedTuple):
    """The reading or writing of one item."""

    node: Any
    array: Any
    index: Any


def access_in(lower: Any, statement: Any) -> Access | None:
    if isinstance(statement, STORES):
        node, array = statement, statement.target
        if not isinstance(lower.typeof(statement.value.name), SCALARS):
            return None
    elif _operation(statement) in ("getitem", "static_getitem"):
        node, array = statement.value, statement.value.value
    else:
        return None
    kind, index = lower.typeof(array.name), index_of(node)
    if not (is_numeric(kind) and index is not None):
        return None
    given = lower.typeof(index.name)
    parts = list(given) if isinstance(given, types.BaseTuple) else [given]
    is_item = len(parts) == kind.ndim and all(isinstance(each, types.Integer) for each in parts)
    return Access(node, array, index) if is_item else None


class RangeLoop:
    def __init__(self, lower: Any, header: int, labels: set[int]) -> None:
        self._lower, self.header, self.labels = lower, header, sorted(labels)
        statements = [each for label in self.labels for each in lower.blocks[label].body]
        self._assigned = {each.target.name for each in statements if isinstance(each, ir.Assign)}
        steps = [each for each in lower.blocks[header].body if _operation(each) == "iternext"]
        self._step: Any = steps[0] if len(steps) == 1 else None
        accesses = filter(None, (access_in(lower, each) for each in statements))
        self._steady = [each for each in accesses if self._is_range() and self._is_steady(each)]
        self.in_bounds = {id(each.node) for each in self._steady}
        self.guarded = dict(self._guarded_blocks())
        self.is_parallel = self._may_be_parallel(statements)

    @property
    def gains(self) -> bool:
        """LLVM can see for itself that the counter of `range(n)` is never negative."""
        moving = (x for each in self._steady for x in self._indices(each) if self._slope(x))
        return (
            bool(self.guarded) or self.is_parallel or not all(map(self._counts_from_zero, moving))
        )

    def check(self) -> Any:
        """Whether the steady accesses are in bounds, and if `is_parallel`, whether the rounds are
        independent. Call it before the first round."""
        lower, builder = self._lower, self._lower.builder
        iterator = self._step.value.value.name
        state = lower.context.make_helper(builder, lower.typeof(iterator), lower.loadvar(iterator))
        first, rounds = builder.load(state.iter), builder.load(state.count)
        last = builder.add(first, builder.mul(builder.sub(rounds, WORD(1)), state.step))
        tests, sweeps = [cgutils.true_bit], []
        has_if = sum(len(_targets(lower.blocks[label])) > 1 for label in self.labels) > 1
        for access in self._steady:
            kind, region = lower.typeof(access.array.name), lower.rows.regions.of(access.array)
            array = Array(lower, kind, self._value(access.array, first), region)
            ends = [[self._word(x, at) for x in self._indices(access)] for at in (first, last)]
            # Only an access under an `if`, which may now be made anyway, needs the upper bound.
            limits = array.shape if has_if else [WORD(1 << 63)] * kind.ndim
            for indices in ends:
                tests += (builder.icmp_unsigned("<", *x) for x in zip(indices, limits, strict=True))
            steps = [builder.mul(state.step, WORD(self._slope(x))) for x in self._indices(access)]
            sweeps.append((access, array, array.sweep(ends[0], ends[1], steps)))
        for one, other in itertools.combinations(sweeps, 2) if self.is_parallel else ():
            has_store = isinstance(one[0].node, STORES) or isinstance(other[0].node, STORES)
            if has_store and may_meet(one[1], other[1]):
                tests.append(are_independent(builder, one[2], other[2]))
        return functools.reduce(builder.and_, tests)

    def _may_be_parallel(self, statements: list[Any]) -> bool:
        """Whether all its accesses are steady, and each store is to a new item in each round."""
        stores = [each for each in self._steady if isinstance(each.node, STORES)]
        is_simple = all(map(self._is_steady_or_scalar, statements))
        do_move = all(any(map(self._slope, self._indices(each))) for each in stores)
        return bool(stores) and len(self._steady) <= _MAX_COMPARED and is_simple and do_move

    def _is_steady_or_scalar(self, statement: Any) -> bool:
        if access_in(self._lower, statement) or _operation(statement) == "getattr":
            return self._is_harmless(statement)
        kinds = [self._lower.typeof(each.name) for each in statement.list_vars()]
        return not any(has_memory(kind) or isinstance(kind, SelfType) for kind in kinds)

    def _is_range(self) -> bool:
        iterator = self._step.value.value.name if self._step else None
        is_outside = iterator is not None and iterator not in self._assigned
        return is_outside and self._lower.typeof(iterator) == types.range_iter64_type

    def _indices(self, access: Access) -> list[Any]:
        if not isinstance(self._lower.typeof(access.index.name), types.BaseTuple):
            return [access.index]
        built = self._definition(access.index)
        return list(built.items) if getattr(built, "op", "") == "build_tuple" else [None]

    def _is_steady(self, access: Access) -> bool:
        slopes = map(self._slope, self._indices(access))
        return self._slope(access.array) == 0 and all(each in (-1, 0, 1) for each in slopes)

    def _definition(self, variable: Any) -> Any:
        """The one expression in the loop that gives a variable its value, or None."""
        return self._lower.definition_of(variable) if variable.name in self._assigned else None

    def _is_counter(self, value: Any) -> bool:
        is_first = isinstance(value, ir.Expr) and value.op == "pair_first"
        return is_first and value.value.name == self._step.target.name

    def _slope(self, variable: Any) -> int | None:
        """How much a variable grows when the counter grows by one; None if that is not known."""
        if variable is None or variable.name not in self._assigned:
            return None if variable is None else 0
        value, kind = self._definition(variable), self._lower.typeof(variable.name)
        if isinstance(value, ir.Var):
            is_same = types.unliteral(self._lower.typeof(value.name)) == types.unliteral(kind)
            return self._slope(value) if is_same else None
        if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
            return 0 if isinstance(kind, types.Integer) else None
        if not isinstance(value, ir.Expr):
            return None
        if self._is_counter(value):
            return 1
        if value.op == "getattr" and isinstance(
            owner := self._lower.typeof(value.value.name), SelfType
        ):
            is_fixed = value.attr in owner.fields and value.value.name not in self._assigned
            return 0 if is_fixed else None
        if value.op == "binop" and value.fn in _STEADY and kind == types.int64:
            left, right = self._slope(value.lhs), self._slope(value.rhs)
            return None if left is None or right is None else int(value.fn(left, right))
        return None

    def _value(self, variable: Any, counter: Any) -> Any:
        """What a variable with a slope will hold in the round that has this counter."""
        lower, value = self._lower, self._definition(variable)
        kind = lower.typeof(variable.name)
        if value is None:
            return lower.loadvar(variable.name)
        if isinstance(value, ir.Var):
            copied = self._value(value, counter)
            return lower.context.cast(lower.builder, copied, lower.typeof(value.name), kind)
        if not isinstance(value, ir.Expr):
            return lower.context.get_constant_generic(lower.builder, kind, value.value)
        if value.op == "binop":
            operands = (self._word(each, counter) for each in (value.lhs, value.rhs))
            return getattr(lower.builder, _STEADY[value.fn])(*operands)
        return counter if self._is_counter(value) else lower.lower_expr(kind, value)

    def _word(self, variable: Any, counter: Any) -> Any:
        lower, value = self._lower, self._value(variable, counter)
        return lower.context.cast(lower.builder, value, lower.typeof(variable.name), types.intp)

    def _counts_from_zero(self, index: Any) -> bool:
        called = self._source(self._source(self._step.value.value), "getiter")
        is_short = isinstance(called, ir.Expr) and called.op == "call" and len(called.args) == 1
        is_range = is_short and getattr(self._source(called.func), "value", None) is range
        return is_range and self._is_counter(self._source(index))

    def _source(self, value: Any, through: str = "") -> Any:
        """The expression that a variable is a copy of, or that an operation was applied to."""
        if through:
            value = value.value if getattr(value, "op", "") == through else None
        while isinstance(value, ir.Var):
            value = self._lower.definition_of(value)
        return value

    def _guarded_blocks(self) -> Iterator[tuple[int, int]]:
        """The body of a lone `if` that only stores, and can be run whether or not it holds."""
        blocks = self._lower.blocks
        forks = [x for x in self.labels if x != self.header and len(_targets(blocks[x])) > 1]
        accesses = [access_in(self._lower, x) for label in self.labels for x in blocks[label].body]
        if len(forks) != 1 or sum(map(bool, accesses)) != len(self._steady):
            return
        ways = _targets(blocks[forks[0]])
        for body, other in ways, ways[::-1]:
            arrivals = sum(body in _targets(block) for block in blocks.values())
            if body in self.labels and body != self.header and arrivals == 1:
                joins = self._after_jumps(_targets(blocks[body])[0]) == self._after_jumps(other)
                if joins and self._only_stores(body):
                    yield forks[0], body

    def _after_jumps(self, label: int) -> int:
        block = self._lower.blocks[label]
        is_empty = all(isinstance(each, ir.Del | ir.Jump) for each in block.body)
        is_inside = label in self.labels and label != self.header
        return self._after_jumps(block.terminator.target) if is_empty and is_inside else label

    def _only_stores(self, label: int) -> bool:
        blocks, body = self._lower.blocks, self._lower.blocks[label].body[:-1]
        assigned = {each.target.name for each in body if isinstance(each, ir.Assign)}
        elsewhere = (x for other, block in blocks.items() if other != label for x in block.body)
        is_private = not any(x.name in assigned for each in elsewhere for x in each.list_vars())
        has_store = any(isinstance(each, STORES) for each in body)
        return is_private and has_store and all(map(self._is_harmless, body))

    def _is_harmless(self, statement: Any) -> bool:
        if access := access_in(self._lower, statement):
            return id(access.node) in self.in_bounds
        if not isinstance(statement, ir.Assign):
            return isinstance(statement, ir.Del)
        operation, value = _operation(statement), statement.value
        if operation in ("binop", "inplace_binop", "unary"):
            kinds = [self._lower.typeof(each.name) for each in operands_of(statement)]
            return value.fn in _HARMLESS and all(isinstance(kind, SCALARS) for kind in kinds)
        if operation == "getattr":
            return self._slope(statement.target) == 0
        return operation in ("", "build_tuple")


def _operation(statement: Any) -> str:
    is_expression = isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr)
    return str(statement.value.op) if is_expression else ""


def _targets(block: Any) -> list[int]:
    return list(block.terminator.get_targets())
