"""numba's type inference with this package's rules, for one function of the user's.

The typing context is shared by the whole process, so it is wrapped and never changed.
"""

import operator
from typing import Any

from numba import types
from numba.core import typeinfer
from numba.core.errors import TypingError
from numba.core.typing import signature
from numba.core.typing.context import BaseContext

from treeswarm.kernels.user.compiling.integers import rules
from treeswarm.kernels.user.compiling.integers.mixed import (
    MIXED,
    are_mixed,
    is_integer,
    is_signed,
    replaced,
)


class IntegerContext:
    def __init__(self, context: Any, home: str) -> None:
        """`home` is the module name in the globals of every function that has these rules."""
        self.has_avoided_a_float = False
        self._context, self._home = context, home

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def unify_pairs(self, first: Any, second: Any) -> Any:
        if (
            first != second
            and is_integer(first)
            and is_integer(second)
            and are_mixed(first, second)
        ):
            self.has_avoided_a_float |= types.uint64 in (first, second)
            return MIXED
        return BaseContext.unify_pairs(self, first, second)

    def unify_types(self, *kinds: Any) -> Any:
        """For the items of a list, which numba's own functions must be able to read."""
        unified = BaseContext.unify_types(self, *kinds)
        return unified if types.uint64 in kinds else replaced(unified, types.int64)

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        item = types.uint64 if getattr(target, "dtype", None) == types.uint64 else types.int64
        index, value = replaced(index, types.int64), replaced(value, item)
        return self._context.resolve_setitem(target, index, value)

    def resolve_function_type(self, function: Any, kinds: Any, keywords: Any) -> Any:
        operation, kinds = rules.operation_of(function), tuple(kinds)
        if not keywords and (result := rules.result_of(operation, kinds)) is not None:
            return signature(result, *kinds)
        if not self._is_users(function):
            kinds = self.as_numba_sees(function, kinds)
            keywords = {name: replaced(kind, types.int64) for name, kind in keywords.items()}
        found = self._context.resolve_function_type(function, kinds, keywords)
        given = [*kinds, *filter(None, [getattr(function, "this", None)])]
        if found and rules.rounds(operation, given, [found.return_type, found.recvr]):
            raise TypingError(
                "a step must not mix uint64 with signed integers here, for numba would round them "
                "to floats; convert one side, with `.astype(np.int64)` or `np.uint64(…)`"
            )
        return found

    def as_numba_sees(self, function: Any, kinds: tuple[Any, ...]) -> tuple[Any, ...]:
        """The arguments for one of numba's own functions, which know no mixed integers."""
        operation = rules.operation_of(function)
        if beside := rules.beside_array(operation, kinds):
            kinds = (*kinds[: beside[0]], beside[1], *kinds[beside[0] + 1 :])
        if operation is operator.getitem and isinstance(kinds[0], types.BaseTuple):
            return kinds[0], replaced(kinds[1], types.int64)
        is_sum = operation in (operator.add, operator.sub)
        is_exact = is_sum and (isinstance(kinds[0], types.BaseTuple) or _is_ours(kinds[0]))
        if is_exact or operation in ("getiter", "static_getitem", len, tuple, enumerate, zip):
            return kinds
        made = getattr(function, "instance_type", None)
        is_real = operation in (float, operator.truediv, operator.itruediv) or any(
            isinstance(each, types.Float) for each in (*kinds, made)
        )
        return tuple(replaced(kind, types.float64 if is_real else types.int64) for kind in kinds)

    def _is_users(self, function: Any) -> bool:
        if isinstance(function, types.BoundFunction):
            return _is_ours(function.this) or isinstance(function.this, types.BaseNamedTuple)
        inner = getattr(function, "dispatcher", None) or getattr(function, "typing_key", None)
        inner = getattr(inner, "py_func", inner)
        return bool(getattr(inner, "__globals__", {}).get("__name__") == self._home)


class IntegerInferer(typeinfer.TypeInferer):  # type: ignore[misc]
    def typeof_expr(self, statement: Any, target: Any, expression: Any) -> None:
        if expression.op == "build_tuple":
            self.constraints.append(_BuildTuple(target.name, expression.items, statement.loc))
        else:
            super().typeof_expr(statement, target, expression)

    def _unify_return_types(self, kinds: Any) -> Any:
        unified = BaseContext.unify_types(self.context, *kinds) if kinds else None
        has_mixed = unified is not None and replaced(unified, types.int64) != unified
        return unified if has_mixed else super()._unify_return_types(kinds)


class _BuildTuple(typeinfer.BuildTupleConstraint):  # type: ignore[misc]
    """Only a tuple of one type can be looped over, so signed items follow a mixed one."""

    def __call__(self, inferer: Any) -> None:
        kinds = [inferer.typevars[each.name].type for each in self.items]
        if MIXED in kinds and all(map(is_signed, kinds)):
            inferer.add_type(self.target, types.UniTuple(MIXED, len(kinds)), loc=self.loc)
        else:
            super().__call__(inferer)


def _is_ours(kind: Any) -> bool:
    """Whether it is the type of `self`, or of a sum."""
    return kind != MIXED and any(
        each.__module__.startswith("treeswarm.") for each in type(kind).__mro__
    )
