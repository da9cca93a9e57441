"""How a user's function becomes LLVM code, where that differs from numba's own way."""

from typing import Any

from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.errors import TypingError
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from treeswarm.kernels.user.compiling.self_type import SelfType, assign_plain, read_plain


class StepLower(Lower):  # type: ignore[misc]
    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.SetAttr) and isinstance(self.typeof(inst.target.name), SelfType):
            kind, given = self.typeof(inst.target.name), self.typeof(inst.value.name)
            if kind.plain_type(inst.attr) is None:
                raise TypingError(
                    f"Cannot resolve setattr: ({kind}).{inst.attr} = {given}", inst.loc
                )
            assign_plain(self, inst)
        else:
            super().lower_inst(inst)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name) if expr.op == "getattr" else None
        if isinstance(kind, SelfType) and (kept := kind.plain_type(expr.attr)):
            search = self.loadvar(expr.value.name)
            value = read_plain(self.context, self.builder, kind, search, expr.attr)
            return self.context.cast(self.builder, value, kept, resty)
        return super().lower_expr(resty, expr)


@register_pass(mutates_CFG=True, analysis_only=False)
class StepLowering(NativeLowering):  # type: ignore[misc]
    _name = "step_lowering"
    lowering_class = StepLower
