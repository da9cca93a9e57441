"""A user's search class as a family."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Final

from treeswarm.kernels.contract import Data, Family, InputError, Kernel, Problem, WrongResultError
from treeswarm.kernels.user.arguments import Arguments, packed
from treeswarm.kernels.user.base import MAX_DEPTH, LegacySearch, Search, defines, missing_steps
from treeswarm.kernels.user.checks import check_descend, root_hashes
from treeswarm.kernels.user.compiling.code_hash import code_hash
from treeswarm.kernels.user.compiling.fingerprint import fingerprint_of
from treeswarm.kernels.user.instances import Instances
from treeswarm.kernels.user.parameters import parameters_of

if TYPE_CHECKING:
    from treeswarm.kernels.user.steps.shared import Sharing
    from treeswarm.kernels.user.steps.witness import Solution

GOALS: Final = ("count", "minimise", "maximise", "first")


def family_for(search_class: type[Search], known_hash: str | None = None) -> type["UserFamily"]:
    """Raises InputError. A process that lacks the class's source is told its code hash."""
    if not (isinstance(search_class, type) and issubclass(search_class, Search)):
        raise InputError(f"{search_class!r:.60} is not a class derived from `treeswarm.Search`")
    if missing := missing_steps(search_class):
        raise InputError(f"{search_class.__name__} needs a method `{missing[0]}`")
    check_descend(search_class)
    known_hash = known_hash or code_hash(search_class)
    members = {
        "name": _name_of(search_class),
        "tree_version": int(known_hash, 16) % (1 << 62),
        "compiled": bool(search_class.compiled) and not issubclass(search_class, LegacySearch),
        "depth_tells_size": not issubclass(search_class, LegacySearch),
        "is_sampled": not issubclass(search_class, LegacySearch),  # A probe would repeat calls.
        "search_class": search_class,
        "code_hash": known_hash,
        "fingerprint": fingerprint_of(search_class),
        "make_problem": staticmethod(_problem_maker_for(search_class)),
    }
    return type(search_class.__name__, (UserFamily,), members)


class UserFamily(Family):
    """A block's result is a count: of its solutions, or with another goal of the lines listed.

    Knowledge is a pair. First the witness, () or a cost and a path, of which the least is best; a
    cost is the value, negated to maximise, and 0 for a first solution. Then the shared arrays.
    """

    search_class: ClassVar[type[Search]]
    code_hash: ClassVar[str]

    def __init__(self, problem: Problem) -> None:
        arguments = problem.get("arguments")
        names = inspect.signature(self.search_class).parameters
        if set(problem) != {"goal", "arguments", "root"} or type(arguments) is not dict:
            raise InputError(f"a problem of `{self.name}` has just a goal, arguments and a root")
        if type(problem["root"]) is not dict:
            raise InputError(f"the root of a problem of `{self.name}` is malformed")
        self.root_hashes: dict[str, str] = problem["root"]
        if set(arguments) != set(names):
            raise InputError(f"the arguments of `{self.name}` are: {', '.join(names) or 'none'}")
        self.goal = _checked_goal(self.search_class, problem["goal"])
        self.optimises = self.goal in ("minimise", "maximise")
        self.sign = -1 if self.goal == "maximise" else 1
        self.instances = Instances(self.search_class, Arguments(arguments))
        self._words = [_in_brief(arguments[name]) for name in names]
        # The same witness is checked at every report, and shown in every status.
        self._solution_at = functools.lru_cache(maxsize=8)(self._replayed)

    @functools.cached_property
    def sharing(self) -> "Sharing":
        from treeswarm.kernels.user.steps.shared import Sharing

        return Sharing(self.instances.model)

    def title(self) -> str:
        return f"{self.name}({', '.join(self._words)})" if self._words else self.name

    def kernel(self) -> Kernel:
        from treeswarm.kernels.user.kernel import kernel_for

        return kernel_for(self, lists=False)

    def why_not_listed(self) -> str | None:
        return "a first solution is not listed; use --goal count" if self.goal == "first" else None

    def lister(self) -> Kernel:
        from treeswarm.kernels.user.kernel import kernel_for

        return kernel_for(self, lists=True)

    def accepts(self, knowledge: Data) -> bool:
        match knowledge:
            case tuple((witness, contents)):
                return self.sharing.accepts(contents) and (witness == () or self._holds(witness))
        return False

    def merge(self, known: Data, other: Data) -> Data:
        witness = min(filter(None, (known[0], other[0])), default=())
        return witness, self.sharing.merge(known[1], other[1])

    def witnessed(self, knowledge: Data) -> Data:
        return None  # It takes the code to check a witness, and the code may have been edited.

    def settle(self, knowledge: Data) -> Data:
        return 0 if self.goal == "first" and knowledge and knowledge[0] else None

    def best(self, knowledge: Data) -> dict[str, Any]:
        if not (knowledge and knowledge[0]):
            return {}
        solution = self._witnessed(knowledge)
        return ({"value": solution.value} if self.optimises else {}) | {"solution": solution.shown}

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        answer: dict[str, Any] = {"count": result}
        if self.goal != "count":
            nothing = dict.fromkeys(("value", "solution") if self.optimises else ("solution",))
            answer = (self.best(knowledge) or nothing) | (answer if result else {})
        if knowledge and knowledge[0]:
            self._check_bounds(self._witnessed(knowledge))
        if self.search_class.shared:
            contents = knowledge[1] if knowledge else self.sharing.start
            answer["shared"] = self.sharing.as_json(contents)
        return answer

    def describe(self, answer: dict[str, Any]) -> str:
        from treeswarm.kernels.user.steps.witness import as_line

        if self.goal == "count":
            lines = [f"{self.title()} = {answer['count']:,}"]
        elif answer.get("value", answer["solution"]) is None:
            lines = [f"{self.title()} has no solution."]
        else:
            worth = f" = {answer['value']:,}" if self.optimises else ""
            lines = [f"{self.title()}{worth}: {as_line(answer['solution'])}"]
        shared = answer.get("shared", {})
        return "\n".join([*lines, *(f"{name}: {as_line(shared[name]):.200}" for name in shared)])

    def _holds(self, witness: Data) -> bool:
        match witness:
            case tuple((cost, tuple(path))) if self.goal != "count" and len(path) <= MAX_DEPTH:
                if not all(type(number) is int for number in (cost, *path)):
                    return False
                try:
                    solution = self._solution_at(path)
                except InputError:
                    return False
                return solution is not None and self.sign * solution.value == cost
        return False

    def _replayed(self, path: tuple[int, ...]) -> "Solution | None":
        from treeswarm.kernels.user.steps.witness import replayed

        return replayed(self.instances, path, valued=self.optimises)

    def _witnessed(self, knowledge: Data) -> "Solution":
        solution = self._solution_at(knowledge[0][1])
        assert solution, "knowledge is accepted before it is used"
        return solution

    def check_own(self, witness: Data) -> None:
        """Say why a witness that a kernel has just found would not be accepted."""
        solution = self._solution_at(witness[1])
        if solution is None or self.sign * solution.value != witness[0]:
            raise InputError(
                f"{self.search_class.__name__}: the solution at the path {list(witness[1])!s:.80} "
                "is not the same when reached straight from the root, as plain Python. Does "
                "`ascend` undo all that `descend` does? Does an integer overflow?"
            )

    def _check_bounds(self, solution: "Solution") -> None:
        for depth, bound in enumerate(solution.bounds, 1):
            if bound > solution.value if self.sign > 0 else bound < solution.value:
                raise WrongResultError(
                    f"`bound` gave {bound} at depth {depth}, yet a solution there has the value "
                    f"{solution.value}; better ones may have been cut off"
                )


def _name_of(search_class: type[Search]) -> str:
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", "-", search_class.__name__)
    name = vars(search_class).get("name", words.strip("-").lower())
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.-]{0,59}", name)):
        raise InputError(f"{search_class.__name__}.name must be one short word, not {name!r:.60}")
    return name


def _checked_goal(search_class: type[Search], given: object) -> str:
    goal = str(given).lower().replace("mize", "mise")
    if goal not in GOALS:
        raise InputError(f"goal must be count, minimise, maximise or first, not {given!r:.40}")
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
        return {"goal": goal, "arguments": arguments, "root": root_hashes(instances)}

    goal = inspect.Parameter(
        "goal",
        inspect.Parameter.KEYWORD_ONLY,
        default=_checked_goal(search_class, search_class.goal),
        annotation=Annotated[str, "count, minimise, maximise, or stop at the first solution."],
    )
    offered = [each.offered() for each in parameters.values()]
    vars(make_problem)["__signature__"] = inspect.Signature(
        offered if issubclass(search_class, LegacySearch) else [*offered, goal]
    )
    make_problem.__doc__ = search_class.__doc__ or f"Search with {search_class.__name__}."
    return make_problem


def _try_out(instances: Instances) -> None:
    """Have bad arguments refused where they are given, before there is a job."""
    from treeswarm.kernels.user.steps.shared import Sharing

    Sharing(instances.model)


def _in_brief(argument: Data) -> str:
    if type(argument) is tuple:
        return f"{argument[1]:.40}" if argument[0] == "file" else "…"
    is_long = type(argument) is int and argument.bit_length() > 64
    return "…" if is_long else f"{argument!s:.20}"
