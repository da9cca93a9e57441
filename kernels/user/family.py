"""A user's search class as a family."""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from treeswarm.kernels.contract import Data, Family, InputError, Kernel, Problem, Translator
from treeswarm.kernels.user.arguments import Arguments, packed
from treeswarm.kernels.user.base import MAX_DEPTH, LegacySearch, Search, defines, missing_steps
from treeswarm.kernels.user.checks import (
    check_descend,
    check_prune_level,
    check_root,
    declared_sums,
    root_hashes,
)
from treeswarm.kernels.user.compiling.code_hash import code_hash
from treeswarm.kernels.user.compiling.fingerprint import (
    deep_hash,
    fingerprint_of,
    warn_of_the_unseen,
)
from treeswarm.kernels.user.errors import fault_of
from treeswarm.kernels.user.instances import Instances
from treeswarm.kernels.user.knowledge import Knowledge, parsed
from treeswarm.kernels.user.parameters import parameters_of
from treeswarm.kernels.user.rules import UserRules, goal_named
from treeswarm.kernels.user.translator import UserTranslator
from treeswarm.kernels.user.values import Cost, Number, cutoff_of, is_same_cost

if TYPE_CHECKING:
    from treeswarm.kernels.user.steps.shared import Sharing
    from treeswarm.kernels.user.steps.witness import Solution, Stepwise


def family_for(
    search_class: type[Search], known_hash: str | None = None, known_deep_hash: str = ""
) -> type["UserFamily"]:
    """Raises InputError. A process that lacks the class's source is told its hashes."""
    if not (isinstance(search_class, type) and issubclass(search_class, Search)):
        raise InputError(f"{search_class!r:.60} is not a class derived from `treeswarm.Search`")
    if missing := missing_steps(search_class):
        raise InputError(f"{search_class.__name__} needs a method `{missing[0]}`")
    check_descend(search_class)
    check_prune_level(search_class)
    known_hash = known_hash or code_hash(search_class)
    members = {
        "name": _name_of(search_class),
        "tree_version": int(known_hash, 16) % (1 << 62),
        "compiled": bool(search_class.compiled) and not issubclass(search_class, LegacySearch),
        "depth_tells_size": not issubclass(search_class, LegacySearch),
        "is_sampled": not issubclass(search_class, LegacySearch),  # A probe would repeat calls.
        "search_class": search_class,
        "code_hash": known_hash,
        "deep_hash": known_deep_hash or deep_hash(search_class),
        "make_problem": staticmethod(_problem_maker_for(search_class)),
    }
    return type(search_class.__name__, (UserFamily,), members)


class UserFamily(UserRules, Family):
    """A user's job with its code. Its knowledge is the kernel's pair: first the witness, () or a
    cost and a path; then the shared arrays. Its translator gives the form that peers hold.
    """

    search_class: ClassVar[type[Search]]
    code_hash: ClassVar[str]
    deep_hash: ClassVar[str]

    def __init__(self, problem: Problem) -> None:
        super().__init__(self.name, problem)
        arguments, names = problem["arguments"], inspect.signature(self.search_class).parameters
        if set(arguments) != set(names):
            raise InputError(f"the arguments of `{self.name}` are: {', '.join(names) or 'none'}")
        _checked_goal(self.search_class, self.goal)
        self.root_hashes: dict[str, str] = problem["root"]
        self.instances = Instances(self.search_class, Arguments(arguments))
        self._has_checked_root = False
        # The same witness is checked at every report, and shown in every status.
        self._solution_at = functools.lru_cache(maxsize=8)(self._replayed)

    @functools.cached_property
    def sharing(self) -> "Sharing":
        from treeswarm.kernels.user.steps.shared import Sharing

        return Sharing(self.instances.model)

    @functools.cached_property
    def stepwise(self) -> "Stepwise":
        """Plain Python would not do for compiled steps, since its integers behave otherwise."""
        from treeswarm.kernels.user.steps.witness import uncompiled

        if not self.compiled:
            return uncompiled(self.instances)
        from treeswarm.kernels.user.kernel import CompiledKernel

        return CompiledKernel(self, lists=False).stepwise()

    @classmethod
    def fingerprint_for(cls, problem: Problem) -> str:
        return cls(problem).fingerprint

    @functools.cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self.instances.model, self.deep_hash)

    def kernel(self) -> Kernel:
        from treeswarm.kernels.user.kernel import kernel_for

        return kernel_for(self, lists=False)

    def lister(self) -> Kernel:
        from treeswarm.kernels.user.kernel import kernel_for

        return kernel_for(self, lists=True)

    def translator(self) -> Translator:
        """Raises InputError. Only the submitter's tree can tell whether a witness holds."""
        if not self._has_checked_root:  # Every loan has a translator, and a large root is slow.
            check_root(self.instances, self.root_hashes)
            self._has_checked_root = True
        if self.goal != "count":
            _ = self.stepwise  # Compiled now, and not by a worker that has found a witness.
        return UserTranslator(self.sharing, self._solution_of, self.sign)

    def open_bound(self, ranges: Sequence[tuple[str, str]], seconds: float) -> Data:
        from treeswarm.kernels.user.steps.adapters import as_value
        from treeswarm.kernels.user.steps.open_bound import OpenBound

        if not (self.optimises and defines(self.search_class, "bound")):
            return None
        check_root(self.instances, self.root_hashes)
        moves, walker = self.stepwise.moves, self.stepwise.root()
        try:
            return as_value(OpenBound(moves, walker, self.sign, ranges).least_cost(seconds))
        except Exception as error:
            raise fault_of(error, self.search_class.__module__) from None

    def accepts(self, knowledge: Data) -> bool:
        match knowledge:
            case tuple((witness, contents)):
                return self.sharing.accepts(contents) and (witness == () or self._holds(witness))
        return False

    def merge(self, known: Data, other: Data) -> Data:
        witness = min(filter(None, (known[0], other[0])), default=())
        return witness, self.sharing.merge(known[1], other[1])

    def _to_show(self, knowledge: Data) -> Knowledge:
        translator = UserTranslator(self.sharing, self._solution_of, self.sign)
        return parsed(translator.from_kernel(knowledge))

    def _holds(self, witness: Data) -> bool:
        match witness:
            case tuple((cost, tuple(path))) if self.goal != "count" and len(path) <= MAX_DEPTH:
                if type(cost) not in (int, float) or not all(type(each) is int for each in path):
                    return False
                try:
                    return self._solution_of(witness) is not None
                except InputError:
                    return False
        return False

    def _solution_of(self, witness: Data) -> "Solution | None":
        cost, path = witness
        solution = self._solution_at(path)
        return solution if solution and is_same_cost(cost, self.sign * solution.value) else None

    def replayed_cost(self, path: tuple[int, ...], cost: Cost) -> Cost:
        """A cost that a kernel has found, without the rounding that earlier nodes left in it."""
        solution = self._solution_of((cost, path))
        return self.sign * solution.value if solution else cost

    def _replayed(self, path: tuple[int, ...]) -> "Solution | None":
        from treeswarm.kernels.user.steps.witness import replayed

        return replayed(self.stepwise, self.search_class.__module__, path, self.optimises)

    def check_own(self, witness: Data) -> None:
        """Say why a witness that a kernel has just found would not be accepted."""
        if not self._solution_of(witness):
            raise InputError(
                f"{self.search_class.__name__}: the solution at the path {list(witness[1])!s:.80} "
                "is not the same when reached straight from the root. Does `ascend` undo all that "
                "`descend` does?"
            )


def _name_of(search_class: type[Search]) -> str:
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", "-", search_class.__name__)
    name = vars(search_class).get("name", words.strip("-").lower())
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.-]{0,59}", name)):
        raise InputError(f"{search_class.__name__}.name must be one short word, not {name!r:.60}")
    return name


def _checked_goal(search_class: type[Search], given: object) -> str:
    goal = goal_named(given)
    if goal != "count" and issubclass(search_class, LegacySearch):
        raise InputError("goal must be count, for a search that keeps its own loop")
    if goal.endswith("mise") and not defines(search_class, "value"):
        raise InputError(f"goal {goal} needs a method `value` in {search_class.__name__}")
    if goal.endswith("mise") and defines(search_class, "bound"):
        declared = str(search_class.goal).lower().replace("mize", "mise")
        if declared.endswith("mise") and declared != goal:
            raise InputError(f"goal {goal} cannot use a `bound` that was written to {declared}")
    return goal


def _problem_maker_for(search_class: type[Search]) -> Callable[..., Problem]:
    parameters = parameters_of(search_class)
    if "goal" in parameters:
        raise InputError(
            f"{search_class.__name__}.__init__: `goal` is an option of every search; "
            "give the parameter another name"
        )

    def make_problem(*values: Any, goal: str = search_class.goal, **options: Any) -> Problem:
        cutoff = None if "cutoff" in parameters else options.pop("cutoff", None)
        try:
            given = inspect.signature(search_class).bind(*values, **options)
        except TypeError as error:
            raise InputError(f"{search_class.__name__}: {error}") from None
        given.apply_defaults()
        arguments = {
            name: packed(parameters[name].read(value)) for name, value in given.arguments.items()
        }
        goal = _checked_goal(search_class, goal)
        instances = Instances(search_class, Arguments(arguments))
        _try_out(instances)
        warn_of_the_unseen(instances.model)
        problem: Problem = {"goal": goal, "arguments": arguments, "root": root_hashes(instances)}
        if cutoff is not None:
            problem["cutoff"] = cutoff_of(cutoff)
        if sums := declared_sums(instances.model):
            problem["sums"] = sums
        UserRules(search_class.__name__, problem)  # It checks that they suit the goal.
        return problem

    goal = inspect.Parameter(
        "goal",
        inspect.Parameter.KEYWORD_ONLY,
        default=_checked_goal(search_class, search_class.goal),
        annotation=Annotated[str, "count, minimise, maximise, or stop at the first solution."],
    )
    cutoff = inspect.Parameter(
        "cutoff",
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[Number | None, "Seek only solutions at least as good as this value."],
    )
    offered = [each.offered() for each in parameters.values()]
    common = [goal] if "cutoff" in parameters else [goal, cutoff]
    vars(make_problem)["__signature__"] = inspect.Signature(
        offered if issubclass(search_class, LegacySearch) else [*offered, *common]
    )
    make_problem.__doc__ = search_class.__doc__ or f"Search with {search_class.__name__}."
    return make_problem


def _try_out(instances: Instances) -> None:
    """Have bad arguments refused where they are given, before there is a job."""
    from treeswarm.kernels.user.steps.shared import Sharing

    Sharing(instances.model)
