"""Picking out the statements that work on whole rows, and lowering them as `elementwise` loops."""

import operator
from collections import Counter
from typing import Any, Final

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.np.arrayobj import _empty_nd_impl

from treeswarm.kernels.user.compiling.lowering.arrays import (
    SCALARS,
    WORD,
    Array,
    is_flat,
    is_numeric,
)
from treeswarm.kernels.user.compiling.lowering.elementwise import Loops, Term, can_apply, items_of
from treeswarm.kernels.user.compiling.lowering.regions import Regions, index_of, operands_of
from treeswarm.kernels.user.compiling.lowering.temporaries import Buffers
from treeswarm.kernels.user.compiling.self_type import SelfType

STORES: Final = (ir.SetItem, ir.StaticSetItem)

_CALLS: Final = {
    getattr(np, name): name
    for name in [
        "copy",
        "any",
        "all",
        "empty",
        "zeros",
        "ones",
        "full",
        "empty_like",
        "zeros_like",
        "ones_like",
    ]
}
_FILLINGS: Final = {"zeros": 0, "ones": 1}


class Rows:
    """Make it in the function's first block."""

    def __init__(self, lower: Any) -> None:
        self._lower, self._loops, self._typeof = lower, Loops(lower), lower.typeof
        self._context, self._builder = lower.context, lower.builder
        self.regions = Regions(lower.func_ir, lower.typeof, self._makes_array)
        self._fused: set[str] = set()
        self._fused = self._find_fused()
        self._waiting: dict[str, Term] = {}  # Fused expressions, by the variable that each is for.
        # A generator's frame does not outlast a call, and a recursion may need all of the stack.
        kinds = lower.fndesc.typemap.values()
        has_room = not (lower.generator_info or any(type(x) is types.RecursiveCall for x in kinds))
        self._buffers = {
            id(each.value): Buffers(lower, count)
            for block in lower.blocks.values()
            for each in block.find_insts(ir.Assign)
            if has_room and id(each.value) in self.regions.made
            if each.target.name not in self._fused and (count := self.regions.buffers_for(each))
        }

    def array(self, variable: Any) -> Array:
        kind, value = self._typeof(variable.name), self._lower.loadvar(variable.name)
        return Array(self._lower, kind, value, self.regions.of(variable))

    def is_free(self, assignment: Any) -> bool:
        """Whether it makes an array without allocating one."""
        return assignment.target.name in self._fused or id(assignment.value) in self._buffers

    def release(self) -> None:
        for buffers in self._buffers.values():
            buffers.release()

    def value_of(self, assignment: Any) -> Any:
        """What it assigns, or None if that is left to numba."""
        expr, kind = assignment.value, self._typeof(assignment.target.name)
        if assignment.target.name in self._fused:
            term = self._waiting[assignment.target.name] = self._expression(expr)
            for array in term.arrays:  # Their variables may be deleted before the term is used.
                self._lower.incref(array.kind, array.value)
            return self._context.get_constant_null(kind)
        if self._is_update(assignment):
            return self._update(expr, kind)
        if id(expr) in self.regions.made:
            made = self._make(expr)
            return made and self._context.cast(self._builder, made.value, made.kind, kind)
        name, arguments = self._call_in(expr)
        is_test = name in ("any", "all") and len(arguments) == 1 and not expr.kws
        if is_test and is_flat(self._kind_of(arguments[0])):
            has = self._loops.has(self._receiver(arguments[0]), truth=name == "any")
            truth = has if name == "any" else self._builder.not_(has)
            return self._context.cast(self._builder, truth, types.boolean, kind)
        return None

    def store(self, statement: Any) -> bool:
        """Lowers `array[index] = value` if the index selects a row, and says whether it did."""
        call = self._row_selected(statement)
        if call is None:
            return False
        lower, index = self._lower, index_of(statement)
        view = lower.lower_getitem(call.return_type, None, statement.target, index, call)
        target = Array(lower, call.return_type, view, self.regions.of(statement.target))
        term = self._term(statement.value)
        if self._is_plain_copy(target.kind, statement.value):
            self._loops.copy(target, term.arrays[0])
        else:
            self._loops.fill(target, term)
        lower.decref(target.kind, view)
        self._finish(statement.value)
        return True

    def _is_plain_copy(self, target: Any, source: Any) -> bool:
        kind = self._typeof(source.name)
        if source.name in self._fused or not is_numeric(kind):
            return False
        return bool((kind.dtype, kind.ndim, kind.layout) == (target.dtype, target.ndim, "C")) and (
            target.layout == "C"
        )

    def _row_selected(self, statement: Any) -> Any:
        """The signature of the `getitem` that gives the row that a store fills, or None."""
        kind, index = self._typeof(statement.target.name), index_of(statement)
        if not (is_numeric(kind) and index is not None):
            return None
        index_kind, given = self._typeof(index.name), self._typeof(statement.value.name)
        parts = list(index_kind) if isinstance(index_kind, types.BaseTuple) else [index_kind]
        if not all(isinstance(part, types.Integer | types.SliceType) for part in parts):
            return None
        typing = self._context.typing_context
        call = typing.resolve_function_type(operator.getitem, (kind, index_kind), {})
        if not (call and is_flat(selected := call.return_type)):
            return None
        fits = _is_operand(given) if selected.ndim == 1 else isinstance(given, SCALARS)
        return call if fits or self._is_plain_copy(selected, statement.value) else None

    def _is_update(self, statement: Any) -> bool:
        expr = statement.value if isinstance(statement, ir.Assign) else None
        if not (isinstance(expr, ir.Expr) and expr.op == "inplace_binop"):
            return False
        target, operand = self._typeof(expr.lhs.name), self._typeof(expr.rhs.name)
        is_known = expr.fn not in (operator.ipow, operator.imatmul)
        return is_known and _is_row(target) and target.mutable and _is_operand(operand)

    def _update(self, expr: Any, kind: Any) -> Any:
        target, term = self.array(expr.lhs), self._term(expr.rhs)
        if not term.arrays:
            term = self._loops.cast(term, self._lower.fndesc.calltypes[expr].args[1])
        self._loops.fill(target, self._loops.updated(expr.fn, items_of(target), term))
        self._finish(expr.rhs)
        self._lower.incref(target.kind, target.value)
        return self._context.cast(self._builder, target.value, target.kind, kind)

    def _makes_array(self, assignment: Any) -> bool:
        expr = assignment.value
        if expr.op == "arrayexpr":
            return _is_row(expr.ty) and expr.ty.layout == "C" and self._is_simple(expr.expr)
        name, arguments = self._call_in(expr)
        if not (name and arguments) or name in ("any", "all"):
            return False
        made, first = self._lower.fndesc.calltypes[expr].return_type, self._kind_of(arguments[0])
        if not (is_numeric(made) and made.layout == "C" and set(dict(expr.kws)) <= {"dtype"}):
            return False
        if name == "copy" or name.endswith("_like"):
            return is_flat(first)
        is_filled = name != "full" or isinstance(self._kind_of(arguments[1]), SCALARS)
        return is_filled and isinstance(getattr(first, "dtype", first), types.Integer)

    def _is_simple(self, tree: Any) -> bool:
        if isinstance(tree, tuple):
            return can_apply(tree[0]) and all(map(self._is_simple, tree[1]))
        if isinstance(tree, ir.Const):
            return isinstance(tree.value, int | float | complex)
        return _is_operand(self._typeof(tree.name))

    def _call_in(self, expr: Any) -> tuple[str, list[Any]]:
        """The name of the function of numpy's that it calls, and the arguments."""
        if not (isinstance(expr, ir.Expr) and expr.op == "call") or expr.vararg:
            return "", []
        kind = self._typeof(expr.func.name)
        if isinstance(kind, types.BoundFunction) and isinstance(kind.this, types.Array):
            read = self._lower.definition_of(expr.func)
            name = getattr(read, "attr", "") if isinstance(read, ir.Expr) else ""
            return name if name in ("copy", "any", "all") else "", [expr.func, *expr.args]
        return _CALLS.get(kind.typing_key, "") if type(kind) is types.Function else "", expr.args

    def _kind_of(self, argument: Any) -> Any:
        kind = self._typeof(argument.name)
        return kind.this if isinstance(kind, types.BoundFunction) else kind

    def _receiver(self, argument: Any) -> Array:
        """A bound method has the same LLVM value as its array."""
        value = self._lower.loadvar(argument.name)
        return Array(self._lower, self._kind_of(argument), value, self.regions.of(argument))

    def _make(self, expr: Any) -> Array | None:
        loops = self._loops
        if expr.op == "arrayexpr":
            term = self._expression(expr)
            made = self._new(expr, expr.ty, [loops.length_of(term)])
            loops.fill(made, term, is_new=True)
            return made
        if id(expr) not in self._buffers:
            return None
        name, (first, *others) = self._call_in(expr)
        model = self._receiver(first) if is_flat(self._kind_of(first)) else None
        kind = self._lower.fndesc.calltypes[expr].return_type
        made = self._new(expr, kind, model.shape if model else self._shape(first))
        if name == "copy" and model:
            loops.fill(made, items_of(model), is_new=True)
        elif name == "full":
            loops.fill(made, self._term(others[0]))
        elif (filling := _FILLINGS.get(name.removesuffix("_like"))) is not None:
            loops.fill(made, self._term(ir.Const(filling, expr.loc)))
        return made

    def _shape(self, variable: Any) -> list[Any]:
        context, builder = self._context, self._builder
        kind, value = self._typeof(variable.name), self._lower.loadvar(variable.name)
        is_tuple = isinstance(kind, types.BaseTuple)
        given = zip(cgutils.unpack_tuple(builder, value), kind, strict=True) if is_tuple else ()
        shape = [context.cast(builder, *each, types.intp) for each in given or [(value, kind)]]
        for length in shape:
            with cgutils.if_unlikely(builder, builder.icmp_signed("<", length, WORD(0))):
                self._lower.return_exception(ValueError, ("negative dimensions not allowed",))
        return shape

    def _new(self, expr: Any, kind: Any, shape: list[Any]) -> Array:
        if buffers := self._buffers.get(id(expr)):
            value = buffers.array(kind, shape)
        else:
            value = _empty_nd_impl(self._context, self._builder, kind, shape)._getvalue()
        return Array(self._lower, kind, value, self.regions.made[id(expr)])

    def _expression(self, expr: Any) -> Term:
        return self._loops.cast(self._term(expr.expr), expr.ty.dtype)

    def _term(self, tree: Any) -> Term:
        if isinstance(tree, tuple):
            return self._loops.applied(tree[0], list(map(self._term, tree[1])))
        if isinstance(tree, ir.Const):
            kind = self._context.typing_context.resolve_value_type(tree.value)
            value = self._context.get_constant_generic(self._builder, kind, tree.value)
        elif tree.name in self._fused:
            return self._waiting[tree.name]
        elif isinstance(kind := self._typeof(tree.name), types.Array):
            return items_of(self.array(tree))
        else:
            value = self._lower.loadvar(tree.name)
        return self._loops.cast(Term(kind, lambda _: value), types.unliteral(kind))

    def _finish(self, variable: Any) -> None:
        for array in (
            self._waiting.pop(variable.name).arrays if variable.name in self._fused else ()
        ):
            self._lower.decref(array.kind, array.value)

    def _find_fused(self) -> set[str]:
        """The variables whose expression can be worked out by the loop that stores it."""
        bodies = [block.body for block in self._lower.blocks.values()]
        uses = Counter(x.name for body in bodies for each in body for x in operands_of(each))
        fused = set()
        for body in bodies:
            for at, each in enumerate(body):
                is_made = isinstance(each, ir.Assign) and id(each.value) in self.regions.made
                if is_made and each.value.op == "arrayexpr" and uses[each.target.name] == 1:
                    following = next(
                        x for x in body[at + 1 :] if not self._is_inert(x, each.target)
                    )
                    is_alone = self._lower.definition_of(each.target) is each.value
                    if is_alone and self._source_of(following) == each.target.name:
                        fused.add(each.target.name)
        return fused

    def _source_of(self, statement: Any) -> Any:
        if self._is_update(statement):
            return statement.value.rhs.name
        is_row = isinstance(statement, STORES) and self._row_selected(statement)
        return statement.value.name if is_row else None

    def _is_inert(self, statement: Any, variable: Any) -> bool:
        """Whether it writes to no array, and does not use the variable."""
        if not isinstance(statement, ir.Assign) or variable in operands_of(statement):
            return isinstance(statement, ir.Del)
        expr = statement.value
        if not isinstance(expr, ir.Expr):
            return not isinstance(expr, ir.Yield)
        if expr.op == "getattr":
            kind = self._typeof(expr.value.name)
            return isinstance(kind, SelfType) and expr.attr in kind.fields
        if expr.op == "call":
            return isinstance(self._typeof(statement.target.name), types.SliceType)
        return expr.op in ("getitem", "static_getitem", "build_tuple", "binop", "unary")


def _is_row(kind: Any) -> bool:
    return is_numeric(kind) and kind.ndim == 1


def _is_operand(kind: Any) -> bool:
    return _is_row(kind) or isinstance(kind, SCALARS)
