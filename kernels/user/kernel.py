"""The kernel of a user's search, compiled or as plain Python."""

import dataclasses
import functools
import threading
from typing import Any, Final, Protocol, cast

import numba
import numpy as np

from treeswarm.kernels.contract import Data, Kernel, Steps
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.engine.steps import step
from treeswarm.kernels.user.base import MAX_DEPTH, LegacySearch
from treeswarm.kernels.user.checks import check_root
from treeswarm.kernels.user.compiling.assignments import assigned_by, check_assignments
from treeswarm.kernels.user.compiling.class_compiler import CompiledClass, is_compilable
from treeswarm.kernels.user.compiling.errors import in_short
from treeswarm.kernels.user.compiling.fingerprint import compiled_code_key
from treeswarm.kernels.user.compiling.self_type import ROWS, is_number, rows_of
from treeswarm.kernels.user.errors import fault_of
from treeswarm.kernels.user.instances import Instances, attributes_of, members_of
from treeswarm.kernels.user.steps.adapters import (
    MOVING,
    Move,
    Trail,
    Vertices,
    moves_of,
    private,
    unmarked,
    walker_of,
)
from treeswarm.kernels.user.steps.goals import COST, LENGTH, NO_WITNESS, State, steps_for
from treeswarm.kernels.user.steps.legacy import CALL_BYTES, Call, Calls, legacy_steps, one_at_a_time
from treeswarm.kernels.user.steps.output import LINE_BYTES, write_numbers, write_text
from treeswarm.kernels.user.steps.shared import Sharing
from treeswarm.p2p.index import WHOLE

_classes: Final[dict[str, CompiledClass]] = {}
_steps: Final[dict[tuple[str, str, bool], Steps]] = {}
_cloning: Final = threading.Lock()


class UserProblem(Protocol):
    """What a kernel needs of the family that builds it."""

    compiled: bool
    goal: str
    sign: int
    instances: Instances
    root_hashes: dict[str, str]

    @property
    def sharing(self) -> Sharing: ...
    def check_own(self, witness: Data) -> None: ...


def kernel_for(problem: UserProblem, lists: bool) -> "UserKernel":
    """Raises InputError, for steps that numba cannot compile too."""
    check_root(problem.instances, problem.root_hashes)
    if issubclass(problem.instances.search_class, LegacySearch):
        return LegacyKernel(problem, lists)
    return CompiledKernel(problem, lists) if problem.compiled else PythonKernel(problem, lists)


class UserKernel(Kernel):
    line_bytes = LINE_BYTES

    def __init__(self, problem: UserProblem) -> None:
        self._problem, self._sharing = problem, problem.sharing

    def _state_of(self, walker: Any, best: Any) -> State:
        depths = MAX_DEPTH if self._problem.goal != "count" or self.steps.lists else 0
        path, witness = np.empty(depths, np.int32), np.empty(depths, np.int32)
        return State(walker, path, witness, best, self._problem.sign)

    def learn(self, state: State, knowledge: Data) -> None:
        witness, contents = knowledge
        self._sharing.show(_search_in(state), contents)
        known = _witness_in(state)
        if witness and (not known or witness < known):
            cost, path = witness
            state.witness[: len(path)] = path
            state.best[COST], state.best[LENGTH] = cost, len(path)

    def discovered(self, state: State) -> Data:
        witness, contents = _witness_in(state), self._sharing.read(_search_in(state))
        if witness:
            self._problem.check_own(witness)
        return (witness, contents) if witness or contents != self._sharing.start else None


class PythonKernel(UserKernel):
    def __init__(self, problem: UserProblem, lists: bool) -> None:
        super().__init__(problem)
        moves, write = moves_of(problem.instances.search_class), write_text if lists else None
        steps = steps_for(moves, problem.goal, write, unmarked)
        self.steps = _uncompiled(steps, problem.instances.search_class.__module__)

    def root(self) -> State:
        walker = walker_of(self._problem.instances.fresh())
        return self._state_of(walker, [0, NO_WITNESS])


class LegacyKernel(UserKernel):
    """Its states share one instance, which keeps what a reused call wrote in the shared arrays."""

    line_bytes = CALL_BYTES

    def __init__(self, problem: UserProblem, lists: bool) -> None:
        super().__init__(problem)
        self.steps = _uncompiled(legacy_steps(lists), problem.instances.search_class.__module__)
        self._kept: tuple[Any, Call] | None = None

    def root(self) -> State:
        if self._kept is None or not self.reuses_calls:
            search = self._problem.instances.fresh()
            self._kept = search, Call(private(search.root))
        return self._state_of(Calls(*self._kept, self.steps.lists), [0, NO_WITNESS])

    def spooled(self, state: State) -> list[Any]:
        return cast(Calls, state.walker).spooled

    def learn(self, state: State, knowledge: Data) -> None:
        with one_at_a_time:  # Or a merge could undo what another thread's call is writing.
            super().learn(state, knowledge)


class CompiledKernel(UserKernel):
    def __init__(self, problem: UserProblem, lists: bool) -> None:
        super().__init__(problem)
        attributes = attributes_of(problem.instances.model)
        search_class = problem.instances.search_class
        visible = [name for name, value in attributes.items() if is_compilable(value)]
        numbers = [name for name in visible if is_number(attributes[name])]
        check_assignments(search_class, numbers)
        assigned = {name: assigned_by(search_class, name) & {*numbers} for name in MOVING}
        self._assigning = [name for name in MOVING if assigned[name]]
        self._plain = sorted(set().union(*assigned.values()))
        self._fixed = [name for name in visible if name not in self._plain]
        self._fields = (*self._fixed, *[ROWS] * bool(self._plain))
        try:
            self._prepare(self._values_of(problem.instances.model), lists)
            Cursor(self, WHOLE)  # It compiles.
        except (numba.core.errors.NumbaError, RecursionError) as error:
            kinds = {name: type(value).__name__ for name, value in attributes.items()}
            raise in_short(error, search_class, kinds) from None

    def _values_of(self, instance: Any) -> list[Any]:
        values = [getattr(instance, name) for name in self._fixed]
        if self._plain:
            values.append(rows_of({name: getattr(instance, name) for name in self._plain}))
        return values

    def _prepare(self, values: list[Any], lists: bool) -> None:
        search_class, goal = self._problem.instances.search_class, self._problem.goal
        # Taken now, and not from the family: `__init__` may have set a global that a step reads.
        facts = (search_class.__mro__[1:], members_of(search_class), self._fields)
        kinds = [str(numba.typeof(value)) for value in values]
        code_hash = compiled_code_key((*facts, kinds), search_class.__module__)
        key = (code_hash, goal.replace("maximise", "minimise"), lists)
        with _cloning:
            if code_hash not in _classes:
                _classes[code_hash] = CompiledClass(search_class, self._fields, code_hash)
            if key not in _steps:
                moves = moves_of(search_class, _classes[code_hash].method, step, self._assigning)
                steps = steps_for(moves, goal, write_numbers if lists else None, step)
                _steps[key] = dataclasses.replace(steps, may_allocate=True, code_hash=str(key))
        self.steps, self._tuple_class = _steps[key], _classes[code_hash].tuple_class

    def root(self) -> State:
        instance = self._problem.instances.fresh()
        search = self._tuple_class(self._values_of(instance))
        walker = walker_of(instance, search)
        return self._state_of(walker, np.array([0, NO_WITNESS], np.int64))


def _search_in(state: State) -> Any:
    walker = state.walker
    return walker.search if isinstance(walker, Vertices | Trail | Calls) else walker


def _witness_in(state: State) -> Data:
    cost, length = map(int, state.best)
    return () if length == NO_WITNESS else (cost, tuple(state.witness[:length].tolist()))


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
