"""Program slicing: cutting a function down to what some attributes, and its result, depend on."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Final

from numba import types
from numba.core import analysis, ir, ir_utils, postproc

from treeswarm.kernels.user.compiling.lowering.regions import (
    UNKNOWN,
    Regions,
    has_memory,
    operands_of,
)
from treeswarm.kernels.user.compiling.lowering.rows import STORES
from treeswarm.kernels.user.compiling.self_type import SelfType

REQUEST: Final = "slice wanted"  # The global of a function that holds its `Request`.


@dataclass
class Request:
    attributes: set[str]
    is_met: bool = False


def keep_only(function: Any, typemap: Any, attributes: set[str]) -> bool:
    """Slices typed code in place if that saves a loop or a row's worth of work, and says so."""
    sliced = _Slice(function, typemap)
    if not (sliced.is_possible() and sliced.saves_work({f"self.{name}" for name in attributes})):
        return False
    sliced.apply()
    return True


class _Slice:
    def __init__(self, function: Any, typemap: Any) -> None:
        self._function, self._typemap = function, typemap
        self._regions = Regions(function, typemap.__getitem__, lambda _: False)
        self._graph = analysis.compute_cfg_from_blocks(function.blocks)
        self._after = self._graph.post_dominators()
        self._statements = [
            (label, each)
            for label, block in function.blocks.items()
            for each in block.body
            if not isinstance(each, ir.Del | ir.Jump)
        ]
        self._kept: set[int] = set()

    def is_possible(self) -> bool:
        """Only if all that it does with `self` is in sight, and attributes share no memory."""
        for _, each in self._statements:
            for kind in (self._typemap[variable.name] for variable in operands_of(each)):
                if isinstance(kind, SelfType) and not _is_plain_use(each, kind):
                    return False
        return not self._function.is_generator

    def saves_work(self, regions: set[str]) -> bool:
        self._mark(regions)
        looping = {label for loop in self._graph.loops().values() for label in loop.body}
        return any(
            label in looping or self._writes_a_row(each)
            for label, each in self._statements
            if id(each) not in self._kept and self._written_by(each) is not None
        )

    def apply(self) -> None:
        blocks = self._function.blocks
        for label, block in blocks.items():
            last = block.terminator
            if isinstance(last, ir.Branch) and id(last) not in self._kept:
                nearest = max(self._after[label] - {label}, key=lambda x: len(self._after[x]))
                last = ir.Jump(nearest, last.loc)
            block.body = [*(each for each in block.body[:-1] if id(each) in self._kept), last]
        for label in analysis.compute_cfg_from_blocks(blocks).dead_nodes():
            del blocks[label]
        self._function._definitions = ir_utils.build_definitions(blocks)
        self._function._reset_analysis_variables()
        postproc.PostProcessor(self._function).run(emit_dels=True)

    def _mark(self, regions: set[str]) -> None:
        """Keeps what has an effect that matters, then all that the kept statements depend on."""
        providers = defaultdict(list)  # by variable and by region
        for label, each in self._statements:
            if isinstance(each, ir.Assign):
                providers[each.target.name].append((label, each))
            for region in self._written_by(each) or ():
                providers[region].append((label, each))
        pending = [(label, each) for label, each in self._statements if self._has_effect(each)]
        pending += (each for region in (*regions, UNKNOWN) for each in providers.pop(region, ()))
        while pending:
            label, statement = pending.pop()
            if id(statement) not in self._kept:
                self._kept.add(id(statement))
                pending += self._deciding(label)
                for variable in operands_of(statement):
                    for name in (variable.name, *self._regions.reached_by(variable)):
                        pending += providers.pop(name, ())

    def _deciding(self, label: int) -> list[tuple[int, Any]]:
        """The branches that decide whether a block is run."""
        return [
            (fork, block.terminator)
            for fork, block in self._function.blocks.items()
            if label == fork or label not in self._after[fork]
            if any(label in self._after[way] for way in block.terminator.get_targets())
        ]

    def _written_by(self, statement: Any) -> set[str] | None:
        if isinstance(statement, STORES):
            return self._regions.reached_by(statement.target) or {UNKNOWN}
        expr = _expression_in(statement)
        if expr and expr.op == "inplace_binop" and has_memory(self._typemap[expr.lhs.name]):
            return self._regions.reached_by(expr.lhs) or {UNKNOWN}
        return None

    def _writes_a_row(self, statement: Any) -> bool:
        is_store = isinstance(statement, STORES)
        return not is_store or isinstance(self._typemap[statement.value.name], types.Array)

    def _has_effect(self, statement: Any) -> bool:
        """Stores aside: whether it may end the function, raise, or write through a call."""
        if not isinstance(statement, (ir.Assign, ir.Branch, *STORES)):
            return True
        expr = _expression_in(statement)
        is_call = expr and expr.op == "call"
        return bool(is_call) and any(has_memory(self._typemap[x.name]) for x in expr.list_vars())


def _expression_in(statement: Any) -> Any:
    is_expression = isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr)
    return statement.value if is_expression else None


def _is_plain_use(statement: Any, kind: SelfType) -> bool:
    expr = _expression_in(statement)
    if expr and expr.op == "getattr":
        is_data = expr.attr in kind.fields or kind.plain_type(expr.attr) is not None
        return is_data and kind.are_arrays_apart
    return isinstance(statement, ir.SetAttr)
