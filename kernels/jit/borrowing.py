"""Leaving out the reference counts of a search's state, in functions that have numba's runtime.

An entry point is compiled without the runtime, so the arrays that it is handed have no count.
Saying so wherever one is read lets LLVM drop all the counting but that of arrays made by a step.
"""

from typing import Any

from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


def is_borrowed(kind: Any) -> bool:
    """Whether a value is one of this project's named tuples, which only Python makes."""
    if isinstance(kind, types.BoundFunction):
        return is_borrowed(kind.this)
    is_named = isinstance(kind, types.BaseNamedTuple)
    return is_named and kind.instance_class.__module__.startswith("treeswarm.")


class BorrowingLower(Lower):  # type: ignore[misc]
    def incref(self, kind: Any, value: Any) -> None:
        if not is_borrowed(kind):
            super().incref(kind, value)

    def decref(self, kind: Any, value: Any) -> None:
        if not is_borrowed(kind):
            super().decref(kind, value)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        kind: Any = self.typeof(expr.value.name) if expr.op == "getattr" else None
        if not (self.context.enable_nrt and is_borrowed(kind) and expr.attr in kind.fields):
            return super().lower_expr(resty, expr)
        at = kind.fields.index(expr.attr)
        field = self.builder.extract_value(self.loadvar(expr.value.name), at)
        return self.context.cast(self.builder, self._uncounted(kind[at], field), kind[at], resty)

    def _uncounted(self, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            at = self.context.data_model_manager[kind].get_field_position("meminfo")
            return self.builder.insert_value(value, value.type.elements[at](None), at)
        if isinstance(kind, types.BaseTuple) and not is_borrowed(kind):
            for at, member in enumerate(kind):
                item = self._uncounted(member, self.builder.extract_value(value, at))
                value = self.builder.insert_value(value, item, at)
        return value


@register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(NativeLowering):  # type: ignore[misc]
    _name = "borrowing_lowering"
    lowering_class = BorrowingLower


def lower_with(pipeline: Any, lowering: type) -> None:
    """Put a pass in the place of numba's own lowering."""
    pipeline.passes = [
        (lowering if issubclass(each, NativeLowering) else each, purpose)
        for each, purpose in pipeline.passes
    ]
