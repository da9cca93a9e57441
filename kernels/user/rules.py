"""The rules and presentation of a user's job, from its problem alone: none of their code runs."""

import json
import math
from typing import Any, Final

from treeswarm.kernels.contract import Data, InputError, JobRules, Problem, WrongResultError
from treeswarm.kernels.user import totals
from treeswarm.kernels.user.base import MAX_DEPTH
from treeswarm.kernels.user.knowledge import Knowledge, is_consistent, merged, parsed
from treeswarm.kernels.user.values import Cost, signed

GOALS: Final = ("count", "minimise", "maximise", "first")
PROBLEM_KEYS: Final = frozenset({"goal", "arguments", "root"})
OPTIONAL_KEYS: Final = frozenset({"cutoff", "sums"})


class UserRules(JobRules):
    """A block's result is a count: of its solutions, or with another goal of the lines listed.
    With sums it is as in `totals.py`.

    `knowledge.py` has the knowledge. A witness's cost is its value, negated to maximise, and 0 for
    a first solution.
    """

    is_repeatable = True

    def __init__(self, name: str, problem: Problem) -> None:
        """Raises InputError."""
        if not is_users_problem(problem) or type(problem["arguments"]) is not dict:
            raise InputError(f"a problem of `{name}` has just a goal, arguments and a root")
        if type(problem["root"]) is not dict:
            raise InputError(f"the root of a problem of `{name}` is malformed")
        self.name = name
        self.goal = goal_named(problem["goal"])
        self.optimises = self.goal in ("minimise", "maximise")
        self.sign = -1 if self.goal == "maximise" else 1
        self._words = [_in_brief(argument) for argument in problem["arguments"].values()]
        self.cutoff: Cost | None = problem.get("cutoff")
        self.sums = totals.SumsLayout(problem.get("sums", {}))
        if "cutoff" in problem and not _is_number(self.cutoff):
            raise InputError(f"the cutoff of a problem of `{name}` is malformed")
        if "cutoff" in problem and not self.optimises:
            raise InputError(f"cutoff needs the goal minimise or maximise, not {self.goal}")
        if self.sums and self.goal != "count":
            raise InputError(
                f"goal must be count for a search with sums, since {self.goal} skips nodes"
            )

    def is_result(self, result: Data) -> bool:
        return self.sums.is_result(result) if self.sums else super().is_result(result)

    def combine(self, left: Data, right: Data) -> Data:
        return totals.combined(left, right) if self.sums else left + right

    def accepts(self, knowledge: Data) -> bool:
        """Only the form is checked here. A runner replays the witness."""
        try:
            known = parsed(knowledge)
            if known.rendering and known.rendering.solution:
                json.loads(known.rendering.solution)
        except (ValueError, RecursionError):
            return False
        if known.witness and (self.goal == "count" or len(known.witness[1]) > MAX_DEPTH):
            return False
        return knowledge is not None and is_consistent(known)

    def merge(self, known: Data, other: Data) -> Data:
        return merged(parsed(known), parsed(other))

    def witnessed(self, knowledge: Data) -> Data:
        return None  # It takes the code to check a witness, and the code may have been edited.

    def released_form(self, knowledge: Data) -> Data:
        return None if knowledge is None else parsed(knowledge).pair

    def needs_code(self, knowledge: Data) -> bool:
        known = parsed(knowledge)
        return not (known.is_rendered and known.is_merged)

    def settle(self, knowledge: Data) -> Data:
        return 0 if self.goal == "first" and parsed(knowledge).witness else None

    def seeks_witness(self) -> bool:
        return self.goal != "count"

    def passes_final_check(self, root: Data, knowledge: Data) -> bool:
        return True  # `answer` refuses only a wrong `bound`, which no second search would mend.

    def title(self) -> str:
        return f"{self.name}({', '.join(self._words)})" if self._words else self.name

    def gap(self, knowledge: Data, open_bound: Data) -> dict[str, Any]:
        """What has been searched holds nothing better than the witness, or else the cutoff."""
        witness = parsed(knowledge).witness
        searched = witness[0] if witness else self.cutoff_cost
        if not (_is_number(open_bound) and abs(least := min(searched, open_bound)) < math.inf):
            return {}
        return {"bound": signed(self.sign, least), "gap": searched - least if witness else None}

    @property
    def cutoff_cost(self) -> Cost:
        """The most that a solution may cost."""
        return math.inf if self.cutoff is None else signed(self.sign, self.cutoff)

    def why_not_listed(self) -> str | None:
        return "a first solution is not listed; use --goal count" if self.goal == "first" else None

    def best(self, knowledge: Data) -> dict[str, Any]:
        known = self._to_show(knowledge)
        if not known.witness:
            return {}
        best: dict[str, Any] = (
            {"value": signed(self.sign, known.witness[0])} if self.optimises else {}
        )
        if known.rendering and known.rendering.solution:
            best["solution"] = json.loads(known.rendering.solution)
        return best

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        """What cannot be shown has no key, since None would mean that there is no solution."""
        known = self._to_show(knowledge)
        if known.rendering and known.rendering.fault:
            raise WrongResultError(known.rendering.fault)
        answer: dict[str, Any] = {"count": result}
        if self.sums:
            answer = {"count": result[0], "sums": self.sums.tables(result)}
        if self.goal != "count":
            nothing = dict.fromkeys(("value", "solution") if self.optimises else ("solution",))
            answer = (self.best(known) if known.witness else nothing) | (answer if result else {})
        if self.cutoff is not None:
            answer["cutoff"] = self.cutoff
        if known.layout and known.is_merged and not known.has_dropped_variants:
            arrays = zip(known.layout, known.variants[0].contents, strict=True)
            answer["shared"] = {each.name: each.values(raw).tolist() for each, raw in arrays}
        if missing := _what_is_missing(known):
            answer["missing"] = missing
        return answer

    def describe(self, answer: dict[str, Any]) -> str:
        if self.goal == "count":
            lines = [f"{self.title()} = {answer['count']:,}"]
        elif answer.get("value", answer.get("solution", ())) is None:
            wanted = "" if self.cutoff is None else f" as good as the cutoff, {self.cutoff:,}"
            lines = [f"{self.title()} has no solution{wanted}."]
        else:
            worth = f" = {answer['value']:,}" if self.optimises else ""
            shown = f": {in_words(answer['solution'])}" if "solution" in answer else ""
            lines = [self.title() + (worth + shown or " has a solution.")]
        for name, table in answer.get("sums", {}).items():
            lines += totals.described(name, table)
        lines += [f"{name}: {in_words(it):.200}" for name, it in answer.get("shared", {}).items()]
        if "missing" in answer:
            lines.append(f"Not shown: {answer['missing']}.")
        return "\n".join(lines)

    def _to_show(self, knowledge: Data) -> Knowledge:
        return parsed(knowledge)


def is_users_problem(problem: Problem) -> bool:
    return problem.keys() - OPTIONAL_KEYS == PROBLEM_KEYS


def goal_named(given: object) -> str:
    """Raises InputError."""
    goal = str(given).lower().replace("mize", "mise")
    if goal not in GOALS:
        raise InputError(f"goal must be count, minimise, maximise or first, not {given!r:.40}")
    return goal


def in_words(plain: Any) -> str:
    """JSON data on one line: the items of a list with spaces between."""
    words = plain if isinstance(plain, list) else [plain]
    text = " ".join(str(int(word) if isinstance(word, bool) else word) for word in words)
    return text.replace("\n", "\\n")


def _is_number(value: object) -> bool:
    return type(value) is int or (type(value) is float and not math.isnan(value))


def _what_is_missing(known: Knowledge) -> str:
    missing = []
    if not known.is_rendered:
        missing.append("the solution, which only a node with the search's code can check and show")
    elif known.rendering and not known.rendering.solution:
        missing.append("the solution, which is too long to send")
    if known.has_dropped_variants:
        missing.append("the shared arrays, of which too many waited for a node with the code")
    elif not known.is_merged:
        missing.append("the shared arrays, which only a node with the search's code can merge")
    return "; ".join(missing)


def _in_brief(argument: Data) -> str:
    if type(argument) is tuple:
        return f"{argument[1]:.40}" if argument[0] == "file" else "…"
    is_long = type(argument) is int and argument.bit_length() > 64
    return "…" if is_long else f"{argument!s:.20}"
