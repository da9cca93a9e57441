"""Lowering a user's function: each statement goes to the part that knows it, or else to numba."""

import functools
from collections import defaultdict
from typing import Any

from numba import types
from numba.core import analysis, cgutils, ir
from numba.core.compiler_machinery import register_pass
from numba.core.errors import TypingError
from numba.core.typed_passes import NativeLowering

from treeswarm.kernels.jit.borrowing import BorrowingLower
from treeswarm.kernels.user.compiling.lowering import costs, slicing
from treeswarm.kernels.user.compiling.lowering.arrays import (
    ROUNDS,
    WORD,
    AccessGroup,
    Array,
    hint_loop,
)
from treeswarm.kernels.user.compiling.lowering.ranges import Access, RangeLoop, access_in
from treeswarm.kernels.user.compiling.lowering.rows import STORES, Rows
from treeswarm.kernels.user.compiling.self_type import SelfType, assign_plain, read_plain


class StepLower(BorrowingLower):
    blkmap: dict[int, Any]  # numba's: the LLVM block for each label.

    def pre_lower(self) -> None:
        super().pre_lower()
        self.access_group: AccessGroup | None = None
        self.rows = Rows(self)
        self._loops = analysis.compute_cfg_from_blocks(self.func_ir.blocks).loops()
        self._labels = {id(block): label for label, block in self.blocks.items()}
        self._checked: RangeLoop | None = None  # The loop whose quick form is being lowered.
        self._guard = cgutils.alloca_once_value(self.builder, cgutils.true_bit)  # of an `if` there
        may_copy = not (self.generator_info or self.context.enable_boundscheck)
        innermost = (
            RangeLoop(self, header, loop.body)
            for header, loop in self._loops.items()
            if may_copy and len(loop.body & self._loops.keys()) == 1
        )
        self._copied = {loop.header: loop for loop in innermost if loop.in_bounds and loop.gains}
        self._checks = {header: self.function.append_basic_block() for header in self._copied}

    def post_lower(self) -> None:
        written = self.blkmap
        for header, loop in self._copied.items():
            self._checked = loop
            self.blkmap = written | {x: self.function.append_basic_block() for x in loop.labels}
            self.builder.position_at_end(self._checks[header])
            self.builder.cbranch(loop.check(), self.blkmap[header], written[header]).set_weights(
                [99, 1]
            )
            self.access_group = AccessGroup(self.module) if loop.is_parallel else None
            for label in loop.labels:
                self.builder.position_at_end(self.blkmap[label])
                self.lower_block(self.blocks[label])
        super().post_lower()

    def definition_of(self, variable: Any) -> Any:
        """What is assigned to a variable, if only one statement assigns to it."""
        values = self._definitions[variable.name]
        return values[0] if len(values) == 1 else None

    @functools.cached_property
    def _definitions(self) -> dict[str, list[Any]]:
        definitions = defaultdict(list)
        for block in self.blocks.values():
            for each in block.find_insts(ir.Assign):
                definitions[each.target.name].append(each.value)
        return definitions

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.SetAttr) and isinstance(self.typeof(inst.target.name), SelfType):
            self._assign_attribute(inst)
        elif isinstance(inst, ir.Jump | ir.Branch):
            self._branch(inst)
        elif isinstance(inst, STORES) and (access := access_in(self, inst)):
            self._store_item(access, inst.value)
        elif not (isinstance(inst, STORES) and self.rows.store(inst)):
            if isinstance(inst, ir.Return):
                self.rows.release()
            super().lower_inst(inst)

    def lower_assign(self, kind: Any, inst: Any) -> Any:
        if access := access_in(self, inst):
            array, place = self._place_of(access)
            return self.context.cast(self.builder, array.load(place), array.kind.dtype, kind)
        costs.note(self, inst)
        value = self.rows.value_of(inst)
        return super().lower_assign(kind, inst) if value is None else value

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name) if expr.op == "getattr" else None
        if isinstance(kind, SelfType) and (kept := kind.plain_type(expr.attr)):
            search = self.loadvar(expr.value.name)
            value = read_plain(self.context, self.builder, kind, search, expr.attr)
            return self.context.cast(self.builder, value, kept, resty)
        return super().lower_expr(resty, expr)

    def _assign_attribute(self, inst: Any) -> None:
        kind, given = self.typeof(inst.target.name), self.typeof(inst.value.name)
        if kind.plain_type(inst.attr) is not None:
            assign_plain(self, inst)
        elif not (isinstance(given, types.Array) and self._is_updated_in_place(inst)):
            raise TypingError(f"Cannot resolve setattr: ({kind}).{inst.attr} = {given}", inst.loc)

    def _is_updated_in_place(self, inst: Any) -> bool:
        """`self.row += 1` ends by binding the attribute to the array that it already is."""
        update = self.definition_of(inst.value)
        is_update = isinstance(update, ir.Expr) and update.op == "inplace_binop"
        read = self.definition_of(update.lhs) if is_update else None
        if not (isinstance(read, ir.Expr) and read.op == "getattr" and read.attr == inst.attr):
            return False
        return isinstance(self.typeof(read.value.name), SelfType)

    def _branch(self, inst: Any) -> None:
        label, targets = self._labels[id(self._cur_ir_block)], inst.get_targets()
        repeated = [x for x in targets if x in self._loops and label in self._loops[x].body]
        blocks = [
            self._checks[x] if x in self._checks and x not in repeated else self.blkmap[x]
            for x in targets
        ]
        if isinstance(inst, ir.Jump):
            branch = self.builder.branch(*blocks)
        else:
            truth = self._loaded_as(inst.cond, types.boolean)
            if self._checked and (body := self._checked.guarded.get(label)) is not None:
                holds = truth if body == inst.truebr else self.builder.not_(truth)
                self.builder.store(holds, self._guard)
                branch = self.builder.branch(self.blkmap[body])
            else:
                branch = self.builder.cbranch(truth, *blocks)
                if label in self._loops and self._is_for(label):
                    branch.set_weights([ROUNDS, 1])
        if repeated:
            hint_loop(branch, self.access_group)

    def _is_for(self, header: int) -> bool:
        return any(self.blocks[header].find_exprs(op="iternext"))

    def _store_item(self, access: Access, variable: Any) -> None:
        array, place = self._place_of(access)
        item = self._loaded_as(variable, array.kind.dtype)
        if self._checked and self._labels[id(self._cur_ir_block)] in self._checked.guarded.values():
            item = self.builder.select(self.builder.load(self._guard), item, array.load(place))
        array.store(place, item)

    def _place_of(self, access: Access) -> tuple[Array, Any]:
        context, builder, array = self.context, self.builder, self.rows.array(access.array)
        kind, index = self.typeof(access.index.name), self.loadvar(access.index.name)
        is_tuple = isinstance(kind, types.BaseTuple)
        values, kinds = (
            (cgutils.unpack_tuple(builder, index), kind) if is_tuple else ([index], [kind])
        )
        is_checked = self._checked is not None and id(access.node) in self._checked.in_bounds
        indices = []
        for axis, (value, given, length) in enumerate(zip(values, kinds, array.shape, strict=True)):
            at = context.cast(builder, value, given, types.intp)
            if given.signed and not is_checked:
                at = self._wrapped(at, length)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, at, length, axis)
            indices.append(at)
        return array, array.place(indices)

    def _wrapped(self, index: Any, length: Any) -> Any:
        """By a branch that is never mispredicted, where a select would delay every access."""
        builder, before = self.builder, self.builder.block
        wrapping, after = builder.append_basic_block(), builder.append_basic_block()
        is_negative = builder.icmp_signed("<", index, WORD(0))
        builder.cbranch(is_negative, wrapping, after).set_weights([1, 2000])
        builder.position_at_end(wrapping)
        from_the_end = builder.add(index, length)
        builder.branch(after)
        builder.position_at_end(after)
        wrapped = builder.phi(WORD)
        wrapped.add_incoming(index, before)
        wrapped.add_incoming(from_the_end, wrapping)
        return wrapped

    def _loaded_as(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)


@register_pass(mutates_CFG=True, analysis_only=False)
class StepLowering(NativeLowering):  # type: ignore[misc]
    _name = "step_lowering"
    lowering_class = StepLower

    def run_pass(self, state: Any) -> Any:
        request = state.func_id.func.__globals__.get(slicing.REQUEST)
        if request and not state.targetctx.enable_boundscheck:  # `selftest` checks every line.
            request.is_met = slicing.keep_only(state.func_ir, state.typemap, request.attributes)
        return super().run_pass(state)
