"""The compiler pass that types a user's function, and puts in the right integer operations."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import errors, ir, ir_utils, typed_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic

from treeswarm.kernels.user.compiling.integers import corrections, rules
from treeswarm.kernels.user.compiling.integers.arrays import exact_comparison
from treeswarm.kernels.user.compiling.integers.inference import IntegerContext, IntegerInferer
from treeswarm.kernels.user.compiling.integers.mixed import MIXED
from treeswarm.kernels.user.compiling.integers.operations import ARITHMETIC, BITWISE, Operation
from treeswarm.kernels.user.compiling.overlaps import updates_a_row_from_itself


def with_exact_integers(pipeline: Any) -> Any:
    """One of numba's pipelines, with `IntegerTyping` in place of its type inference."""
    pipeline.passes = [
        (IntegerTyping if each is typed_passes.NopythonTypeInference else each, description)
        for each, description in pipeline.passes
    ]
    pipeline.finalize()
    return pipeline


@register_pass(mutates_CFG=True, analysis_only=False)
class IntegerTyping(FunctionPass):  # type: ignore[misc]
    _name = "treeswarm_integer_typing"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        context = IntegerContext(state.typingctx, state.func_id.func.__globals__.get("__name__"))
        _infer(state, context)
        overlaps = updates_a_row_from_itself(state.func_ir, state.typemap)
        rewriter = _Rewriter(state, context)
        rewriter.run()
        corrections.note(
            state.func_id.func_qualname, context.has_avoided_a_float or rewriter.differs or overlaps
        )
        return True


def _infer(state: Any, context: IntegerContext) -> None:
    warnings = errors.WarningsFixer(errors.NumbaWarning)
    inferer = IntegerInferer(context, state.func_ir, warnings)
    frame = context.callstack.register(state.targetctx.target, inferer, state.func_id, state.args)
    with frame, warnings:
        for at, (name, kind) in enumerate(zip(state.func_ir.arg_names, state.args, strict=True)):
            inferer.seed_argument(name, at, kind)
        if state.return_type is not None:
            inferer.seed_return(state.return_type)
        for name, kind in state.locals.items():
            inferer.seed_type(name, kind)
        inferer.build_constraint()
        state.typing_errors = inferer.propagate()
        state.typemap, state.return_type, state.calltypes = inferer.unify()
    if isinstance(state.return_type, types.Array) and not state.targetctx.enable_nrt:
        _check_returned_arrays(state.func_ir)


def _check_returned_arrays(function: Any) -> None:
    """As numba does: a caller without its runtime would never free a new array."""
    for block in function.blocks.values():
        if isinstance(block.terminator, ir.Return):
            returned = function.get_definition(block.terminator.value).value
            if not isinstance(ir_utils.guard(function.get_definition, returned), ir.Arg):
                raise errors.NumbaTypeError("only an argument can be returned without the runtime")


class _Rewriter:
    def __init__(self, state: Any, context: IntegerContext) -> None:
        self.differs = False  # Whether the first release could have given another result.
        self._state, self._context = state, context
        self._body: list[Any] = []
        self._decremented = {
            each.lhs.name
            for block in state.func_ir.blocks.values()
            for each in block.find_exprs("binop")
            if each.fn is operator.sub and state.typemap[each.rhs.name] == types.literal(1)
        }

    def run(self) -> None:
        function = self._state.func_ir
        for block in function.blocks.values():
            self._body = []
            for statement in block.body:
                if isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
                    self._rewrite(statement)
                self._body.append(statement)
            block.body = self._body
        function._definitions = ir_utils.build_definitions(function.blocks)

    def _rewrite(self, statement: Any) -> None:
        expression, typemap = statement.value, self._state.typemap
        if expression.op == "call" and not (expression.kws or expression.vararg):
            function, operands = typemap[expression.func.name], list(expression.args)
        elif expression.op in ("binop", "inplace_binop", "unary"):
            function = self._context.resolve_value_type(expression.fn)
            is_unary = expression.op == "unary"
            operands = [expression.value] if is_unary else [expression.lhs, expression.rhs]
        else:
            return
        operation = rules.operation_of(function)
        kinds = tuple(typemap[each.name] for each in operands)
        if (result := rules.result_of(operation, kinds)) is not None:
            self.differs |= rules.differs_from_release(operation, kinds)
            is_mask = operation is operator.lshift and statement.target.name in self._decremented
            emit = functools.partial(_emit, operation, is_mask and result != MIXED)
            statement.value = self._call(emit, result, operands, statement.loc)
        elif rules.compares_inexactly(operation, kinds):
            self.differs = True
            statement.value = self._call_of(exact_comparison(operation), operands, statement.loc)
        elif any(isinstance(kind, types.Array) for kind in kinds):
            self._convert_numbers(expression, function, operands)
        elif MIXED in kinds:
            self.differs |= types.float64 in self._context.as_numba_sees(function, kinds)

    def _convert_numbers(self, expression: Any, function: Any, operands: list[Any]) -> None:
        """numba fuses operations on arrays, and then goes by the types of their variables."""
        operation = rules.operation_of(function)
        kinds = tuple(self._state.typemap[each.name] for each in operands)
        is_beside = bool(rules.beside_array(operation, kinds))
        if expression.op == "call" and not is_beside:
            return
        wraps = operation in (*BITWISE, *ARITHMETIC) and operation is not operator.mul
        for at, wanted in enumerate(self._context.as_numba_sees(function, kinds)):
            if wanted == kinds[at]:
                continue
            must_fit = is_beside and not (wraps and wanted == types.uint64)
            emit = functools.partial(_convert, must_fit)
            call = self._call(emit, wanted, [operands[at]], expression.loc)
            operands[at] = self._assigned(call, wanted, operands[at])
            self.differs |= is_beside and types.uint64 in (kinds[at], kinds[1 - at].dtype)
        if expression.op == "call":
            expression.args = operands
        elif len(operands) == 2:
            expression.lhs, expression.rhs = operands

    def _call(self, emit: Callable[..., Any], result: Any, operands: list[Any], place: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            flat = signature.return_type(*signature.args[0])
            items = [builder.extract_value(values[0], at) for at in range(len(flat.args))]
            return emit(Operation(context, builder, flat, place), items)

        def integer_operation(context: Any, values: Any) -> Any:
            return result(values), lower

        kinds = [types.unliteral(self._state.typemap[each.name]) for each in operands]
        packing = ir.Expr.build_tuple(operands, place)
        packed = self._assigned(packing, types.BaseTuple.from_types(kinds), operands[0])
        return self._call_of(intrinsic(integer_operation), [packed], place)

    def _call_of(self, function: Any, operands: list[Any], place: Any) -> Any:
        typing, kinds = self._state.typingctx, [self._state.typemap[each.name] for each in operands]
        typing.refresh()
        kind = typing.resolve_value_type(function)
        callee = self._assigned(ir.Global("integer_operation", function, place), kind, operands[0])
        call = ir.Expr.call(callee, operands, (), place)
        self._state.calltypes[call] = kind.get_call_type(typing, kinds, {})
        return call

    def _assigned(self, value: Any, kind: Any, beside: Any) -> Any:
        variable = beside.scope.redefine("$integer", value.loc)
        self._state.typemap[variable.name] = kind
        self._body.append(ir.Assign(value, variable, value.loc))
        return variable


def _emit(function: Any, is_mask: bool, operation: Operation, values: list[Any]) -> Any:
    return operation.mask_shift(*values) if is_mask else operation.emit(function, values)


def _convert(must_fit: bool, operation: Operation, values: list[Any]) -> Any:
    return operation.converted(values[0], must_fit)
