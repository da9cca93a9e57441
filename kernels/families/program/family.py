"""A program that takes "part i of n", as a family."""

import shlex
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Final

from treeswarm.kernels.contract import Family, InputError, Kernel, Problem, whole_number
from treeswarm.kernels.families.program.command import PLACEHOLDER, Build, files_among, words_of
from treeswarm.kernels.families.program.counting import compiled_pattern
from treeswarm.kernels.programs import find_program, program_name

MAX_PARTS: Final = 1 << 24
MAX_COMMAND_LENGTH: Final = 1 << 16
MAX_PATTERN_LENGTH: Final = 500
TITLE_LENGTH: Final = 60


class Program(Family):
    name = "program"
    tree_version = 1
    example = '"nauty-geng -c 10 {part}/{parts}" --parts 40'
    compiled = False  # So each worker is a process, which can be ended with its part.
    is_sampled = False

    @staticmethod
    def make_problem(
        command: Annotated[str, "In quotes, with {part} and {parts} in it. No shell sees it."],
        *,
        parts: Annotated[int, "How many times to run it, with {part} from 0 up."],
        count: Annotated[
            str | None, "Add up this pattern's first group. [default: count the lines printed]"
        ] = None,
        any_build: Annotated[bool, "Declare that all builds of the program are the same."] = False,
    ) -> Problem:
        """Run a program that can search part i of n, such as nauty's geng."""
        if not isinstance(command, str):
            raise InputError(f"command must be text, not {command!r:.40}")
        problem: Problem = {"command": words_of(command), "parts": parts}
        problem |= {} if count is None else {"count": count}
        problem |= {"any_build": True} if any_build else {}
        Program(problem).own_programs()
        if count is not None:
            compiled_pattern(count)
        return problem

    def __init__(self, problem: Problem) -> None:
        if not problem.keys() <= {"command", "parts", "count", "any_build"}:
            raise InputError("it has a key that this version of `program` does not know")
        self._parts = whole_number(problem["parts"], "parts", 1, MAX_PARTS)
        self._first, *self._arguments = _checked_words(problem["command"], self._parts)
        # Only its length is looked at here: a node neither compiles nor runs another's pattern.
        self._pattern: str | None = problem.get("count")
        if self._pattern is not None and not _is_text(self._pattern, MAX_PATTERN_LENGTH):
            raise InputError(f"count must be UTF-8 text of at most {MAX_PATTERN_LENGTH} characters")
        self._is_any_build = bool(problem.get("any_build"))
        self._allowed: str | None = None

    def title(self) -> str:
        text = " ".join([program_name(self._first), *self._arguments])
        return text if len(text) <= TITLE_LENGTH else f"{text[: TITLE_LENGTH - 1]}…"

    def describe(self, answer: dict[str, Any]) -> str:
        unit = "" if self._pattern else " line" + "s" * (answer["count"] != 1)
        return f"{self.title()}: {answer['count']:,}{unit}"

    def why_not_listed(self) -> str | None:
        return None

    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None:
        return "it runs a program, which only a member's owner can allow"

    def own_programs(self) -> tuple[str, ...]:
        return (find_program(self._first),)

    def allow(self, programs: Sequence[str]) -> None:
        """The first word only picks among them, by name. It is never itself run or looked up."""
        name = program_name(self._first)
        self._allowed = next((each for each in programs if program_name(each) == name), None)
        if not self._allowed:
            raise InputError(
                f"this node may not run `{name:.60}`: to let it, start it with "
                f"--allow {shlex.quote(self._first):.200}"
            )

    @classmethod
    def files_named_in(cls, arguments: dict[str, Any]) -> list[Path]:
        first, *rest = words_of(str(arguments["command"])) or ("",)
        return [*files_among(rest), *([Path(find_program(first))] if first else [])]

    @classmethod
    def fingerprint_for(cls, problem: Problem) -> str:
        family = cls(problem)
        family.allow(family.own_programs())
        return family.fingerprint

    @property
    def fingerprint(self) -> str:
        return self._build.fingerprint[:32]

    def why_another_fingerprint(self) -> str:
        files = f"a file among the arguments differs, or is not found from {Path.cwd()!s:.120}"
        if self._is_any_build:
            return files
        return f"{self._program:.120} is another build (--any-build accepts that), or {files}"

    def kernel(self) -> Kernel:
        return self._kernel(lists=False)

    def lister(self) -> Kernel:
        return self._kernel(lists=True)

    @property
    def _program(self) -> str:
        if not self._allowed:
            raise InputError("a program is run only by `run`, or by a node that allows it")
        return self._allowed

    @cached_property
    def _build(self) -> Build:
        program = [] if self._is_any_build else [Path(self._program)]
        return Build([*program, *files_among(self._arguments)])

    def _kernel(self, lists: bool) -> Kernel:
        from treeswarm.kernels.families.program.kernel import ProgramKernel

        return ProgramKernel(
            self._program, self._arguments, self._parts, self._pattern, self._build, lists
        )


def _checked_words(words: object, parts: int) -> tuple[str, ...]:
    if not (isinstance(words, tuple) and words and words[0]):
        raise InputError("command is empty")
    is_text = all(isinstance(word, str) and "\0" not in word for word in words)
    if not (is_text and _is_text(" ".join(words), MAX_COMMAND_LENGTH)):
        raise InputError(f"command must be UTF-8 text of at most {MAX_COMMAND_LENGTH:,} characters")
    if PLACEHOLDER.search(words[0]):
        raise InputError("command must begin with a program, which is the same for every part")
    if parts > 1 and not any("{part}" in word for word in words):
        raise InputError(
            f"command has no {{part}}, so all {parts:,} parts would do the same work; "
            "add it, as in `nauty-geng 10 {part}/{parts}`"
        )
    return words


def _is_text(value: object, most: int) -> bool:
    if not isinstance(value, str) or len(value) > most:
        return False
    return value.encode(errors="replace").decode() == value
