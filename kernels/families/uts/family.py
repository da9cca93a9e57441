"""The UTS family: a sample tree by name, or any other by the generator's parameters."""

from typing import Annotated, Any, Final

from treeswarm.kernels.contract import InputError, Kernel, Problem, whole_number
from treeswarm.kernels.families.tree_statistics import ShapeFamily
from treeswarm.kernels.families.uts.generator import (
    DRAWS,
    KINDS,
    MAX_CHILDREN,
    MAX_DEPTH,
    MAX_GEOMETRIC_DEPTH,
    SAMPLES,
    SHAPES,
    Parameters,
    Tree,
    tree_of,
)

MAX_BRANCHING: Final = 1_000_000
MAX_LEVELS: Final = (MAX_GEOMETRIC_DEPTH - 1) // 5  # A cyclic tree is five times as deep.
LONGEST_TITLE: Final = 200
UNUSED: Final = {
    "binomial": ("shape", "levels"),
    "geometric": ("probability", "children"),
    "hybrid": (),
}


class Uts(ShapeFamily):
    name = "uts"
    tree_version = 1
    is_repeatable = True
    example = "T1"

    @staticmethod
    def make_problem(
        sample: Annotated[str | None, "T1 to T5, T1L or T3L. Options change it."] = None,
        *,
        kind: Annotated[str | None, "UTS's -t: binomial, geometric or hybrid."] = None,
        shape: Annotated[str | None, "-a: linear, exponential, cyclic or fixed."] = None,
        levels: Annotated[int | None, "-d: the depth that the shape is scaled to."] = None,
        branching: Annotated[float | None, "-b: the root's (mean) number of children."] = None,
        probability: Annotated[float | None, "-q: that a binomial node has children."] = None,
        children: Annotated[int | None, "-m: how many it then has."] = None,
        seed: Annotated[int | None, "-r: the root's seed."] = None,
    ) -> Problem:
        """Measure a tree of the Unbalanced Tree Search benchmark: nodes, leaves and depth."""
        values = kind, shape, levels, branching, probability, children, seed
        named = zip(Parameters._fields, values, strict=True)
        options: dict[str, Any] = {key: value for key, value in named if value is not None}
        if (sample is not None or not options) and str(sample).upper() not in SAMPLES:
            raise InputError(
                f"sample must be one of {', '.join(SAMPLES)}"
                + (f", not {sample!r:.40}" if sample else "; or give the generator's parameters")
            )
        given = SAMPLES.get(str(sample).upper(), Parameters())._replace(**options)
        _check_parameters(given)
        if unused := [key for key in UNUSED[given.kind] if key in options]:
            raise InputError(f"{unused[0]} has no effect on a {given.kind} tree; see `--kind`")
        return {"title": _title_of(given), **tree_of(given)._asdict()}

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        return [cls.make_problem("T1", levels=3)]

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, dict) or set(problem) != {"title", *Tree._fields}:
            raise InputError(f"a UTS problem has title, {', '.join(Tree._fields)}, and no more")
        title = problem["title"]
        if type(title) is not str or len(title) > LONGEST_TITLE or not title.isprintable():
            raise InputError("title must be a short line of text")
        self._title = title
        self.depth_limit = whole_number(problem["depth_limit"], "depth_limit", 0, MAX_DEPTH)
        self.tree = Tree(
            whole_number(problem["seed"], "seed", 0, DRAWS - 1),
            whole_number(problem["root_children"], "root_children", 0, MAX_BRANCHING),
            _checked_thresholds(problem["thresholds"]),
            whole_number(problem["fertile_draws"], "fertile_draws", 0, DRAWS),
            whole_number(problem["litter"], "litter", 0, MAX_CHILDREN),
            self.depth_limit,
        )
        # Probes see nothing of the few long branches that hold most of a binomial tree.
        self.is_sampled = not (self.tree.fertile_draws and self.tree.litter)

    def title(self) -> str:
        return f"UTS {self._title}"

    def kernel(self) -> Kernel:
        from treeswarm.kernels.families.uts.kernel import UtsKernel

        return UtsKernel(self.tree)

    def lister(self) -> Kernel:
        from treeswarm.kernels.families.uts.kernel import UtsLister

        return UtsLister(self.tree)


def _check_parameters(given: Parameters) -> None:
    for name, value, choices in ("kind", given.kind, KINDS), ("shape", given.shape, SHAPES):
        if value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.40}")
    whole_number(given.levels, "levels", 1, MAX_LEVELS)
    whole_number(given.children, "children", 0, MAX_CHILDREN)
    whole_number(given.seed, "seed", 0, DRAWS - 1)
    if not 0 < given.branching <= MAX_BRANCHING:
        raise InputError(
            f"branching must be above 0 and at most {MAX_BRANCHING}, not {given.branching}"
        )
    if not 0 <= given.probability <= 1:
        raise InputError(f"probability must be from 0 to 1, not {given.probability}")
    if given.shape == "exponential" and (given.levels == 1 or given.branching <= 1):
        raise InputError("shape exponential dies out only with levels and branching above 1")


def _title_of(given: Parameters) -> str:
    for name, sample in SAMPLES.items():
        if sample == given:
            return name
    geometric = "" if given.kind == "binomial" else f" {given.shape} d={given.levels}"
    binomial = "" if given.kind == "geometric" else f" q={given.probability:g} m={given.children}"
    return f"{given.kind}{geometric} b={given.branching:g}{binomial} r={given.seed}"


def _checked_thresholds(rows: object) -> tuple[tuple[int, ...], ...]:
    if type(rows) is not tuple or len(rows) > MAX_GEOMETRIC_DEPTH:
        raise InputError(f"thresholds must be a list of at most {MAX_GEOMETRIC_DEPTH} rows")
    for row in rows:
        is_row = type(row) is tuple and len(row) <= MAX_CHILDREN and set(map(type, row)) <= {int}
        if not is_row or sorted(bounded := [1, *row, DRAWS - 1]) != bounded:
            raise InputError(f"thresholds must be rising draws, at most {MAX_CHILDREN} to a row")
    return rows
