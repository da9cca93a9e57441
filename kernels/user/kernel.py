"""The kernel of a user's search, compiled or as plain Python."""

import copy
import dataclasses
import functools
import inspect
import logging
import secrets
import threading
from collections.abc import Callable
from typing import Any, Final, Protocol, cast

import numba
import numpy as np

from treeswarm.kernels.contract import Data, InputError, Kernel, Steps
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.user.base import MAX_DEPTH, LegacySearch, defines, prunes_levels
from treeswarm.kernels.user.checks import check_root
from treeswarm.kernels.user.compiling import early_bound
from treeswarm.kernels.user.compiling.assignments import assigned_by, check_assignments
from treeswarm.kernels.user.compiling.class_compiler import CompiledClass, is_compilable, wrapper
from treeswarm.kernels.user.compiling.errors import in_short
from treeswarm.kernels.user.compiling.fingerprint import compiled_code_key
from treeswarm.kernels.user.compiling.integers.corrections import is_corrected
from treeswarm.kernels.user.compiling.introspection import line_of_return
from treeswarm.kernels.user.compiling.lowering import costs
from treeswarm.kernels.user.compiling.self_type import ROWS, is_number, rows_of
from treeswarm.kernels.user.compiling.sums_type import tables_of
from treeswarm.kernels.user.errors import fault_at, fault_of
from treeswarm.kernels.user.instances import Instances, attributes_of, members_of
from treeswarm.kernels.user.steps.adapters import (
    MOVING,
    Move,
    Moves,
    Trail,
    Vertices,
    moves_of,
    private,
    unmarked,
    walker_of,
)
from treeswarm.kernels.user.steps.compiled_sums import CompiledSumsLog
from treeswarm.kernels.user.steps.drift import drifting_array
from treeswarm.kernels.user.steps.goals import Options, steps_for
from treeswarm.kernels.user.steps.incumbent import (
    HAS_MET_NAN,
    HAS_MET_WEIGHT,
    State,
    keep,
    unbeaten,
    witness_in,
)
from treeswarm.kernels.user.steps.legacy import CALL_BYTES, Call, Calls, legacy_steps, one_at_a_time
from treeswarm.kernels.user.steps.output import LINE_BYTES, write_numbers, write_text
from treeswarm.kernels.user.steps.probe import probed
from treeswarm.kernels.user.steps.shared import Sharing
from treeswarm.kernels.user.steps.sums import SumsLog
from treeswarm.kernels.user.steps.weights import WEIGHTS_DROPPED
from treeswarm.kernels.user.steps.widening import ToInt64, widened
from treeswarm.kernels.user.steps.witness import Stepwise
from treeswarm.kernels.user.totals import SumsLayout, result_of
from treeswarm.kernels.user.values import Cost
from treeswarm.p2p.index import WHOLE

_classes: Final[dict[str, CompiledClass]] = {}
_steps: Final[dict[tuple[str, str, bool], Steps]] = {}
_moves: Final[dict[tuple[str, str, bool], Moves]] = {}
_cloning: Final = threading.Lock()

log = logging.getLogger("treeswarm")


class UserProblem(Protocol):
    """What a kernel needs of the family that builds it."""

    compiled: bool
    goal: str
    sign: int
    sums: SumsLayout
    instances: Instances
    root_hashes: dict[str, str]

    @property
    def sharing(self) -> Sharing: ...
    @property
    def cutoff_cost(self) -> Cost: ...
    def check_own(self, witness: Data) -> None: ...
    def replayed_cost(self, path: tuple[int, ...], cost: Cost) -> Cost: ...


def kernel_for(problem: UserProblem, lists: bool) -> "UserKernel":
    """Raises InputError, for steps that numba cannot compile too."""
    check_root(problem.instances, problem.root_hashes)
    if issubclass(problem.instances.search_class, LegacySearch):
        return LegacyKernel(problem, lists)
    return CompiledKernel(problem, lists) if problem.compiled else PythonKernel(problem, lists)


class UserKernel(Kernel):
    line_bytes = LINE_BYTES

    def __init__(self, problem: UserProblem, sums: SumsLog | None = None) -> None:
        self._problem, self._sharing = problem, problem.sharing
        self._warning = threading.Lock()  # The first worker to take it warns, and keeps it.
        self._sums = sums or SumsLog(problem.sums)
        self._may_drift = problem.compiled and defines(problem.instances.search_class, "ascend")
        if problem.sums:
            self.condenses, self.log_bytes = True, self._sums.node_bytes

    def _options(self, moves: Moves, write: Move | None) -> Options:
        problem = self._problem
        is_pruned = problem.goal.endswith("mise") and prunes_levels(problem.instances.search_class)
        return Options(write, moves.tally and self._sums.recording(moves.tally), is_pruned)

    def _state_of(self, walker: Any, appender: Any = None) -> State:
        depths = MAX_DEPTH if self._problem.goal != "count" or self.steps.lists else 0
        path, witness = np.empty(depths, np.int32), np.empty(depths, np.int32)
        best, real = unbeaten(self._problem.cutoff_cost, self.steps.compiled)
        return State(walker, path, witness, best, real, self._problem.sign, appender)

    def result(self, counts: list[int], log: bytes) -> Data:
        return result_of(counts[0], self._sums.totals(log)) if self.condenses else counts[0]

    def condense(self, log: Any, cuts: list[int]) -> list[int]:
        return self._sums.condense(log, cuts)

    def learn(self, state: State, knowledge: Data) -> None:
        witness, contents = knowledge
        self._sharing.show(_search_in(state), contents)
        known = witness_in(state)
        if witness and (not known or witness < known):
            cost, path = witness
            keep(state, path, len(path), cost)

    def discovered(self, state: State) -> Data:
        if state.best[HAS_MET_WEIGHT] and self._warning.acquire(blocking=False):
            log.warning(WEIGHTS_DROPPED, self._problem.instances.search_class.__name__)
        if state.best[HAS_MET_NAN]:
            value = inspect.unwrap(self._problem.instances.search_class.value)
            place = value.__code__.co_filename, line_of_return(value)
            raise fault_at(
                *place, "`value` gave NaN, which is neither better nor worse than any value"
            )
        witness, contents = witness_in(state), self._sharing.read(_search_in(state))
        if witness:
            self._problem.check_own(witness)
            if self._may_drift and type(witness[0]) is float:
                self._check_drift(witness[1])
        return (witness, contents) if witness or contents != self._sharing.start else None

    def _check_drift(self, path: tuple[int, ...]) -> None:
        """The last bits of a value would then depend on the nodes before it."""
        if name := drifting_array(self._problem.instances, path):
            cause = (
                f"`ascend` restores `self.{name}` only up to rounding, so the last digits of a "
                "value may differ from run to run; keep it in a plain attribute, or by depth"
            )
            if self.steps.lists:
                raise InputError(f"optimal solutions cannot be listed: {cause}")
            log.warning("%s", cause)
        self._may_drift = False


class PythonKernel(UserKernel):
    def __init__(self, problem: UserProblem, lists: bool) -> None:
        super().__init__(problem)
        moves = moves_of(problem.instances.search_class, has_sums=bool(problem.sums))
        options = self._options(moves, write_text if lists else None)
        if defines(problem.instances.search_class, "ascend"):
            options = options._replace(replayed_cost=problem.replayed_cost)
        steps = steps_for(moves, problem.goal, options, unmarked)
        self.steps = _uncompiled(steps, problem.instances.search_class.__module__)

    def root(self) -> State:
        walker = walker_of(self._problem.instances.fresh())
        return self._state_of(walker)


class LegacyKernel(UserKernel):
    """Its states share one instance, which keeps what a reused call wrote in the shared arrays."""

    line_bytes = CALL_BYTES

    def __init__(self, problem: UserProblem, lists: bool) -> None:
        super().__init__(problem)
        self.steps = _uncompiled(legacy_steps(lists), problem.instances.search_class.__module__)
        self._kept: tuple[Any, Call] | None = None

    def for_loan(self) -> Kernel:
        # Without shared arrays a call depends on its node alone, and counts the same if reused.
        if not self._sharing.layout:
            return self
        apart = copy.copy(self)
        apart._kept = None
        return apart

    def root(self) -> State:
        if self._kept is None or not self.reuses_calls:
            search = self._problem.instances.fresh()
            self._kept = search, Call(private(search.root))
        return self._state_of(Calls(*self._kept, self.steps.lists))

    def spooled(self, state: State) -> list[Any]:
        return cast(Calls, state.walker).spooled

    def learn(self, state: State, knowledge: Data) -> None:
        with one_at_a_time:  # Or a merge could undo what another thread's call is writing.
            super().learn(state, knowledge)


class CompiledKernel(UserKernel):
    def __init__(self, problem: UserProblem, lists: bool) -> None:
        self._compiled_sums = CompiledSumsLog(problem.sums)
        super().__init__(problem, self._compiled_sums)
        attributes = attributes_of(problem.instances.model)
        search_class = problem.instances.search_class
        visible = [name for name, value in attributes.items() if is_compilable(value)]
        numbers = [name for name in visible if is_number(attributes[name])]
        check_assignments(search_class, numbers, bool(problem.sums))
        assigned = {name: assigned_by(search_class, name) & {*numbers} for name in MOVING}
        self._assigning = [name for name in MOVING if assigned[name]]
        self._plain = sorted(set().union(*assigned.values()))
        self._fixed = [name for name in visible if name not in self._plain]
        self._fields = (*self._fixed, *problem.sums.shapes, *[ROWS] * bool(self._plain))
        try:
            self._prepare(
                self._values_of(problem.instances.model, self._compiled_sums.appender()), lists
            )
            self.is_corrected = is_corrected(self._code_hash, self.steps.code_hash, self._compile)
            Cursor(self, WHOLE)  # It compiles.
            if self.condenses:
                self.condense(np.zeros(0, np.uint8), [0])  # So does this.
        except (numba.core.errors.NumbaError, RecursionError) as error:
            kinds = {name: type(value).__name__ for name, value in attributes.items()}
            raise in_short(error, search_class, kinds) from None

    def _compile(self, anew: bool) -> None:
        kernel = copy.copy(self)
        if anew:
            kernel.steps = dataclasses.replace(self.steps, code_hash=secrets.token_hex())
        Cursor(kernel, WHOLE)

    def _values_of(self, instance: Any, appender: Any) -> list[Any]:
        values = [getattr(instance, name) for name in self._fixed]
        values += tables_of(self._problem.sums, appender)
        if self._plain:
            values.append(rows_of({name: getattr(instance, name) for name in self._plain}))
        return values

    def _prepare(self, values: list[Any], lists: bool) -> None:
        search_class, goal = self._problem.instances.search_class, self._problem.goal
        # Taken now, and not from the family: `__init__` may have set a global that a step reads.
        are_apart = self._problem.instances.are_arrays_apart
        facts = (search_class.__mro__[1:], members_of(search_class), self._fields, are_apart)
        kinds = [str(numba.typeof(value)) for value in values]
        code_hash = compiled_code_key((*facts, kinds), search_class.__module__)
        key = (code_hash, goal.replace("maximise", "minimise"), lists)
        with _cloning:
            if code_hash not in _classes:
                _classes[code_hash] = CompiledClass(
                    search_class, self._fields, code_hash, are_apart
                )
            if key not in _steps:
                _moves[key], steps = self._steps_of(_classes[code_hash], lists)
                _steps[key] = dataclasses.replace(steps, may_allocate=True, code_hash=str(key))
        self.steps, self._compiled = _steps[key], _classes[code_hash]
        self._code_hash, self._moves = code_hash, _moves[key]

    def _steps_of(self, compiled: CompiledClass, lists: bool) -> tuple[Moves, Steps]:
        search_class, goal = self._problem.instances.search_class, self._problem.goal

        def moves_with(method: Callable[[str], Move]) -> Moves:
            return moves_of(search_class, method, wrapper, self._assigning, self.condenses)

        moves = driven = moves_with(compiled.method)
        options = self._options(moves, write_numbers if lists else None)
        if goal in ("minimise", "maximise") and early_bound.suits(search_class):
            driven, finish_descent = early_bound.split(search_class, compiled, moves, moves_with)
            options = options._replace(finish_descent=finish_descent)
        return moves, steps_for(driven, goal, options, wrapper)

    def costly_lines(self) -> list[str]:
        """The user's lines that stay slow when compiled, each with the reason and a remedy."""
        if not self._compiled.costs.is_read:  # The machine code came from the cache.
            costs.read_steps(self.steps, self.root())
        return self._compiled.costs.in_words()

    def root(self) -> State:
        instance = self._problem.instances.fresh()
        appender = self._compiled_sums.appender()
        search = self._compiled.tuple_class(self._values_of(instance, appender))
        walker = walker_of(instance, search)
        return self._state_of(walker, appender)

    def stepwise(self) -> Stepwise:
        def root() -> Any:
            return self.root().walker

        moves = probed(self._moves, self.steps, root(), self._problem.goal.endswith("mise"))
        solution = moves_of(self._problem.instances.search_class).solution
        return Stepwise(
            moves._replace(solution=solution and functools.partial(self._shown, solution)), root
        )

    def _shown(self, solution: Move, walker: Any, depth: int) -> Any:
        """`solution` may be any Python unless it is listed, so it is given the state as such."""
        search = walker.search if isinstance(walker, Vertices) else walker
        instance = self._problem.instances.fresh()
        attributes = {name: getattr(search, name) for name in self._fixed}
        attributes |= {name: getattr(search, ROWS)[0][name].item() for name in self._plain}
        for name, value in attributes.items():
            object.__setattr__(instance, name, value)
        instance = widened(instance, ToInt64)
        is_reverse = isinstance(walker, Vertices)
        return solution(walker._replace(search=instance) if is_reverse else instance, depth)


def _search_in(state: State) -> Any:
    walker = state.walker
    return walker.search if isinstance(walker, Vertices | Trail | Calls) else walker


def _uncompiled(steps: Steps, home: str) -> Steps:
    def locating_errors(function: Move) -> Move:
        @functools.wraps(function)
        def located(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                raise fault_of(error, home) from error

        return located

    parts = ("children", "descend", "visit", "ascend")
    wrapped: Any = {name: locating_errors(getattr(steps, name)) for name in parts}
    return dataclasses.replace(steps, compiled=False, **wrapped)
