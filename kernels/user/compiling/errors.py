"""numba's pages of complaint, cut down to one cause at one line of the user's."""

import re
from typing import Any, Final

from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.errors import TypingError

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.jit.borrowing import lower_with
from treeswarm.kernels.jit.pipeline import StepCompiler
from treeswarm.kernels.user.compiling.integers.typing_pass import with_exact_integers
from treeswarm.kernels.user.compiling.lowering.functions import StepLowering
from treeswarm.kernels.user.errors import fault_at
from treeswarm.kernels.user.sums import UNASSIGNABLE, UNREADABLE

# numba quotes a callee's error inside its caller's, as text. A mark lets the innermost be found.
_MARKED: Final = re.compile("⟦(.*?)¦(\\d+)¦(.*?)⟧")
_COLOUR: Final = re.compile(r"\x1b\[[\d;]*m")
_NOISE: Final = ("Failed in ", "During:", "File ")
_PLAINER: Final = {
    r"Cannot resolve setattr: \(Self\w+\)\.(\w+) = (?:readonly )?array.*": (
        r"a compiled step cannot assign to `self.\1`; write into the array, as `self.\1[:] = …`"
    ),
    r"Cannot resolve setattr: \(Self\w+\)\.(\w+) = .*": (
        r"a compiled step cannot assign to `self.\1` unless `__init__` sets it to a number"
    ),
    r"Unknown attribute '(\w+)' of type Self\w+": r"`self.\1` is not set in `__init__`",
    r"Untyped global name '(\w+)'.*": (
        r"a compiled step cannot use `\1`; do without it, or set `compiled = False`"
    ),
    r"(?:static_)?setitem\(readonly array.*": "this array is read-only; change a copy of it",
    r"^((?:static_)?\w+\(.*\))$": r"numba cannot compile \1",
}


class ErrorLocatingCompiler(Compiler):  # type: ignore[misc]
    """numba's own pipeline, for a function of the user's. It marks where that function fails."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        lower_with(pipeline, StepLowering)
        return [with_exact_integers(pipeline)]

    def compile_extra(self, func: Any) -> Any:
        try:
            return super().compile_extra(func)
        except Exception as error:
            if _MARKED.search(str(error)):
                raise
            code, place = func.__code__, getattr(error, "loc", None)
            is_here = place is not None and place.filename == code.co_filename
            line = place.line if place and is_here else code.co_firstlineno
            raise TypingError(f"⟦{code.co_filename}¦{line}¦{_cause(error)}⟧") from None


class InliningCompiler(ErrorLocatingCompiler, StepCompiler):  # type: ignore[misc]
    """The same, for a function that is optimised only as a part of its callers."""


def in_short(error: Exception, search_class: type, left_out: dict[str, str]) -> InputError:
    """`left_out` has the type of each attribute that compiled steps cannot see."""
    marked = _MARKED.search(str(error))
    if not marked:
        return InputError(f"{search_class.__name__}: {_cause(error)}")
    file, line, cause = marked.groups()
    for name, kind in left_out.items():
        if cause.startswith(f"`self.{name}` is not set"):
            cause = (
                f"`self.{name}` is of type {kind}, and compiled steps see only numbers of up to 64 "
                "bits, numpy arrays and tuples; convert it, or set `compiled = False`"
            )
    return fault_at(file, int(line), cause)


def _cause(error: Exception) -> str:
    text = _COLOUR.sub("", str(error))
    if ours := re.search(r"`\w+` must .*|a step must .*", text):
        return ours[0]
    if isinstance(error, RecursionError):
        return "a compiled method cannot call itself; a function outside the class can"
    call = re.search(r">>> (.*)", text) if "No implementation of function" in text else None
    lines = (line.strip() for line in text.splitlines())
    cause = call[1] if call else next((x for x in lines if x and not x.startswith(_NOISE)), "")
    if "treeswarm.sums(" in cause:
        return UNASSIGNABLE if re.search("setattr|setitem", cause) else UNREADABLE
    for pattern, plainer in _PLAINER.items():
        if re.match(pattern, cause):
            return re.sub(pattern, plainer, cause)
    return f"{re.sub(r'Self[0-9a-f]{32}', 'self', cause):.300}" or type(error).__name__
