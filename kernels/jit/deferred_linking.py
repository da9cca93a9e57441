"""Having numba optimise a kernel once, as a whole.

Left to itself, numba optimises each function together with all that it calls, and makes machine
code for the lot, so a function five calls deep is compiled six times. Here a callee stays as LLVM
code until it reaches the entry point. That halves the wait on a first run.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Final

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder

from treeswarm.kernels.jit.borrowing import BorrowingLowering, lower_with

# Passes for what steps never use: `with`, inner functions, literals and array expressions.
_NEEDLESS: Final = frozenset(
    {"with_lifting", "inline_closure_likes", "make_function_op_code_to_jit_function"}
    | {"inline_inlinables", "find_literally", "literal_unroll", "LiteralPropagation"}
    | {"nopython_rewrites"}
)


class _Callee(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a caller."""

    is_inlined: ClassVar[bool] = True
    _shared_module: Any

    def add_ir_module(self, module: Any) -> None:
        for function in () if self.is_inlined else module.functions:
            function.attributes.discard("alwaysinline")
        self.add_llvm_module(llvm.parse_assembly(str(module)))

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:
            whole, reached = llvm.parse_assembly(""), self._reached({})
            for library in reached:
                if isinstance(library, _Callee):
                    whole.link_in(library._final_module, preserve=True)
            for library in reached:  # These come last, since only what is wanted by then is taken.
                if not isinstance(library, _Callee):
                    whole.link_in(library._get_module_for_linking(), preserve=True)
            _relink(whole, "external", "linkonce_odr")
            self._shared_module = whole
        return self._shared_module

    def _reached(self, found: dict[Any, None]) -> dict[Any, None]:
        found[self] = None
        for library in self._linking_libraries:
            if isinstance(library, _Callee) and library not in found:
                library._reached(found)
            found[library] = None
        return found


class _Routine(_Callee):
    is_inlined = False


class _Entry(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        # LLVM may then drop the arguments that a callee does not use, which are most of a state.
        _relink(self._final_module, "linkonce_odr", "internal")
        super()._optimize_final_module()


class StepCompiler(Compiler):  # type: ignore[misc]
    library: ClassVar[type[_Callee]] = _Callee

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
        lower_with(pipeline, BorrowingLowering)
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = self.library(state.targetctx.codegen(), function.__qualname__)
        state.flags = state.flags.copy()
        state.flags.no_compile = True
        result = super().compile_extra(function)
        entry_point = object().__dir__  # numba wants a built-in function, but only as a key.
        state.targetctx.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class RoutineCompiler(StepCompiler):
    library = _Routine


class EntryCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Entry(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _relink(module: Any, old: str, new: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage == llvm.Linkage[old]:
            function.linkage = new
