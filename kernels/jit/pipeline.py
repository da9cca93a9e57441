"""Which compilers numba is given: this project's, or its own where their footing is missing.

`deferred_linking` optimises a kernel once, as a whole, by extending classes that are private to
numba. If those are not as it expects, numba's own compiler makes the same kernels more slowly.
"""

import inspect
from typing import Any, Final

from numba.core import codegen, compiler

# What `deferred_linking` overrides or calls, with the parameters after `self`.
_EXTENDED: Final[dict[tuple[Any, str], dict[str, list[str]]]] = {
    (codegen, "JITCodeLibrary"): {
        "add_ir_module": ["ir_module"],
        "add_llvm_module": ["ll_module"],
        "finalize": [],
        "_get_module_for_linking": [],
        "_optimize_final_module": [],
        "enable_object_caching": [],
    },
    (compiler, "Compiler"): {"define_pipelines": [], "compile_extra": ["func"]},
    (compiler, "DefaultPassBuilder"): {"define_nopython_pipeline": ["name"]},
}


def differences() -> list[str]:
    """The internals of numba that are missing, or take other parameters."""
    return [
        f"{kind}.{name}"
        for (module, kind), methods in _EXTENDED.items()
        for name, parameters in methods.items()
        if _parameters_of(getattr(getattr(module, kind, None), name, None)) != parameters
    ]


def _parameters_of(method: Any) -> list[str] | None:
    return list(inspect.signature(method).parameters)[1:] if callable(method) else None


def _compilers() -> tuple[Any, Any, Any]:
    if differences():
        return compiler.Compiler, compiler.Compiler, compiler.Compiler
    from treeswarm.kernels.jit import deferred_linking as ours

    return ours.StepCompiler, ours.RoutineCompiler, ours.EntryCompiler


StepCompiler, RoutineCompiler, EntryCompiler = _compilers()
