"""Operations on whole rows, as plain loops.

numba's own loops test at every item whether an operand is broadcast, and make an array for the
right side of an assignment. Here one test comes first, and the usual case, in which the lengths
match and nothing overlaps, is a single loop.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import force_error_model
from numba.core.typing import npydecl, signature
from numba.np.npyimpl import _ufunc_db_function

from treeswarm.kernels.user.compiling.lowering.arrays import (
    ROUNDS,
    WORD,
    AccessGroup,
    Array,
    Sweep,
    are_independent,
    hint_loop,
    may_meet,
)
from treeswarm.kernels.user.compiling.lowering.temporaries import allocate, free

Reader: TypeAlias = Callable[[Array], Any]  # It gives an array's item for the present round.

_MISMATCH: Final = "operands could not be broadcast together, as their shapes differ"
_UNTESTED_ITEMS: Final = (
    32  # `any` and `all` read so many between tests, which are hard to predict.
)


class Term(NamedTuple):
    """An array, a number, or an operation on other terms, to be worked out an item at a time."""

    kind: Any  # of an item
    item: Callable[[Reader], Any]
    arrays: tuple[Array, ...] = ()


def items_of(array: Array) -> Term:
    return Term(array.kind.dtype, lambda read: read(array), (array,))


class Loops:
    def __init__(self, lower: Any) -> None:
        self._lower, self._context, self._builder = lower, lower.context, lower.builder

    def cast(self, term: Term, kind: Any) -> Term:
        def item(read: Reader) -> Any:
            return self._context.cast(self._builder, term.item(read), term.kind, kind)

        return Term(kind, item, term.arrays)

    def applied(self, function: Any, terms: list[Term]) -> Term:
        """As in numba's array expressions: by the rules for numbers, but division never raises."""
        typing = self._context.typing_context
        kind = typing.resolve_value_type(function)
        call = typing.resolve_function_type(kind, tuple(term.kind for term in terms), {})
        operands = list(map(self.cast, terms, call.args))

        def item(read: Reader) -> Any:
            values = [term.item(read) for term in operands]
            with force_error_model(self._context, "numpy"):
                return self._context.get_function(kind, call)(self._builder, values)

        return Term(call.return_type, item, _arrays_in(terms))

    def updated(self, in_place: Any, target: Term, term: Term) -> Term:
        """What an operator such as `+=` stores, by the loop that numpy has for these types."""
        ufunc = getattr(np, npydecl.NumpyRulesInplaceArrayOperator._op_map[in_place])
        call = signature(target.kind, target.kind, types.unliteral(term.kind))
        kernel = _ufunc_db_function(ufunc)(self._context, self._builder, call)
        return Term(
            target.kind,
            lambda read: kernel.generate(target.item(read), term.item(read)),
            _arrays_in([target, term]),
        )

    def length_of(self, term: Term) -> Any:
        """The length to which its arrays are broadcast, if they can be."""
        lengths = [array.size for array in term.arrays]
        return functools.reduce(
            lambda one, other: self._builder.select(self._is(one, 1), other, one), lengths
        )

    def fill(self, target: Array, term: Term, is_new: bool = False) -> None:
        """`target[:] = term`, as if the whole term were worked out first."""
        builder, term = self._builder, self.cast(term, target.kind.dtype)
        others = [array for array in term.arrays if array is not target]
        tests = [builder.icmp_signed("==", array.size, target.size) for array in others]
        if is_new and len(others) == 1:
            tests = []
        elif not is_new:
            meeting = (self._sweep(array) for array in others if may_meet(target, array))
            tests += (are_independent(builder, self._sweep(target), each) for each in meeting)
        if not tests:
            self._fill_directly(target, term)
            return
        with builder.if_else(functools.reduce(builder.and_, tests), likely=True) as (usual, other):
            with usual:
                self._fill_directly(target, term)
            with other:
                self._fill_through_a_copy(target, term)

    def copy(self, target: Array, source: Array) -> None:
        """Between contiguous arrays of one type, which may overlap."""
        builder, tests = self._builder, map(self._is, target.shape, source.shape)
        with builder.if_else(functools.reduce(builder.and_, tests), likely=True) as (usual, other):
            with usual:
                cgutils.raw_memmove(builder, target.data, source.data, target.size, target.itemsize)
            with other:
                self._broadcast(target, source)

    def has(self, array: Array, truth: bool) -> Any:
        """Whether any item is true, or whether any is false."""
        builder, term = self._builder, self.cast(items_of(array), types.boolean)
        found = cgutils.alloca_once_value(builder, cgutils.false_bit)
        with cgutils.for_range_slice(builder, WORD(0), array.size, WORD(_UNTESTED_ITEMS)) as (
            at,
            _,
        ):
            left, most = builder.sub(array.size, at), WORD(_UNTESTED_ITEMS)
            count = builder.select(builder.icmp_signed("<", left, most), left, most)
            with self._loop(count, is_usual=True) as offset:
                item = term.item(lambda _: array.load(array.flat_place(builder.add(at, offset))))
                is_it = item if truth else builder.not_(item)
                builder.store(builder.or_(builder.load(found), is_it), found)
            done = builder.append_basic_block("found")
            with builder.if_then(builder.load(found)):
                builder.branch(done)
        builder.branch(done)
        builder.position_at_end(done)
        return builder.load(found)

    def _fill_directly(self, target: Array, term: Term) -> None:
        with self._loop(target.size, is_usual=True) as at:
            item = term.item(lambda array: array.load(array.flat_place(at)))
            target.store(target.flat_place(at), item)

    def _broadcast(self, target: Array, source: Array) -> None:
        builder = self._builder
        for length, wanted in zip(source.shape, target.shape, strict=True):
            self._check_fit(length, wanted)
        with self._scratch(source) as items:
            cgutils.raw_memcpy(builder, items, source.data, source.size, source.itemsize)
            with contextlib.ExitStack() as nest:
                indices = [nest.enter_context(self._loop(length)) for length in target.shape]
                at = WORD(0)
                for index, length in zip(indices, source.shape, strict=True):
                    step = builder.select(self._is(length, 1), WORD(0), index)
                    at = builder.add(builder.mul(at, length), step)
                builder.store(builder.load(builder.gep(items, [at])), target.place(indices))

    def _check_fit(self, length: Any, wanted: Any) -> None:
        fits = self._builder.or_(self._is(length, 1), self._is(length, wanted))
        with cgutils.if_unlikely(self._builder, self._builder.not_(fits)):
            self._context.call_conv.return_user_exc(self._builder, ValueError, (_MISMATCH,))

    @contextlib.contextmanager
    def _scratch(self, model: Array) -> Iterator[Any]:
        """Room for as many items as an array has."""
        size = self._builder.mul(self._builder.add(model.size, WORD(1)), WORD(model.itemsize))
        block = allocate(self._context, self._builder, size)
        yield self._builder.bitcast(block, model.data.type)
        free(self._builder, block)

    def _fill_through_a_copy(self, target: Array, term: Term) -> None:
        context, builder = self._context, self._builder
        for array in term.arrays:
            self._check_fit(array.size, target.size)

        def broadcast(array: Array) -> Any:
            place = array.flat_place(builder.select(self._is(array.size, 1), WORD(0), at))
            return array.load(place)

        with self._scratch(target) as items:
            with self._loop(target.size) as at:
                item = term.item(broadcast)
                context.pack_value(builder, term.kind, item, builder.gep(items, [at]))
            with self._loop(target.size) as at:
                item = context.unpack_value(builder, term.kind, builder.gep(items, [at]))
                target.store(target.flat_place(at), item)

    def _sweep(self, array: Array) -> Sweep:
        last = array.flat_place(self._builder.sub(array.size, WORD(1)))
        return Sweep(array.data, last, array.stride, array.itemsize)

    def _is(self, one: Any, other: Any) -> Any:
        return self._builder.icmp_signed("==", one, WORD(other) if type(other) is int else other)

    @contextlib.contextmanager
    def _loop(self, count: Any, is_usual: bool = False) -> Iterator[Any]:
        """The rounds of a usual loop must be independent. Any other loop seldom runs."""
        builder, before = self._builder, self._builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        at = builder.phi(WORD)
        at.add_incoming(WORD(0), before)
        builder.cbranch(builder.icmp_signed("<", at, count), body, after).set_weights([ROUNDS, 1])
        builder.position_at_end(body)
        group = self._lower.access_group = AccessGroup(builder.module) if is_usual else None
        yield at
        self._lower.access_group = None
        at.add_incoming(builder.add(at, WORD(1), flags=["nsw"]), builder.block)
        hint_loop(builder.branch(test), group, may_vectorise=is_usual)
        builder.position_at_end(after)


def can_apply(function: Any) -> bool:
    """numba has special cases for powers."""
    return function is not operator.pow and (
        isinstance(function, np.ufunc) or function in npydecl.supported_array_operators
    )


def _arrays_in(terms: list[Term]) -> tuple[Array, ...]:
    return tuple(array for term in terms for array in term.arrays)
