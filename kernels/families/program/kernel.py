"""The tree of a program: a root, and a leaf for each part, which runs when it is visited."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from treeswarm.kernels.contract import Kernel, Steps
from treeswarm.kernels.engine.spool import Spool, Spooled, list_spool
from treeswarm.kernels.engine.steps import Tally
from treeswarm.kernels.families.program.command import Build, filled_in
from treeswarm.kernels.families.program.counting import compiled_pattern
from treeswarm.kernels.families.program.part import run_part
from treeswarm.kernels.programs import program_name


@dataclass
class State:
    kernel: "ProgramKernel"
    part: int = 0
    spooled: list[Spooled] = field(default_factory=list)


def children(state: State, depth: int) -> int:
    return 0 if depth else state.kernel.parts


def descend(state: State, depth: int, child: int) -> bool:
    state.part = child
    return True


def visit(state: State, depth: int, tally: Tally) -> int:
    if depth:
        kernel = state.kernel
        spool = Spool() if kernel.steps.lists else None
        tally.counts[0] += kernel.run(state.part, spool)
        if spool:
            list_spool(tally, spool, state.spooled, kernel.line_bytes)
    return 0


STEPS = {
    lists: Steps(children, descend, visit, lists=lists, compiled=False, makes_calls=True)
    for lists in (False, True)
}


class ProgramKernel(Kernel):
    line_bytes = 1 << 18

    def __init__(
        self,
        program: str,
        arguments: Sequence[str],
        parts: int,
        pattern: str | None,
        build: Build,
        lists: bool,
    ) -> None:
        self.steps, self.parts = STEPS[lists], parts
        self._program, self._arguments, self._build = program, arguments, build
        self._pattern = None if pattern is None else compiled_pattern(pattern)

    def root(self) -> State:
        return State(self)

    def spooled(self, state: State) -> list[Spooled]:
        return state.spooled

    def run(self, part: int, spool: Spool | None) -> int:
        words = [self._program, *filled_in(self._arguments, part, self.parts)]
        name = f"part {part} of `{program_name(self._program):.40}`"
        self._build.check()
        count = run_part(words, name, self._pattern, spool)
        self._build.check()  # A script is read as it runs.
        return count
