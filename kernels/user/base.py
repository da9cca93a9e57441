"""The classes that a user's own search is derived from."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Final, TypeAlias, TypeVar

MAX_DEPTH: Final = 1_000_000  # of a path that is kept as a witness, or listed

Outcome: TypeAlias = (
    tuple[int | Iterable[Any], Sequence[Any]] | Generator[Any, None, Sequence[Any] | None]
)
Step = TypeVar("Step", bound=Callable[..., Any])


class Search:
    """A tree, given by its steps. `__init__` takes the arguments, and sets the state at the root.

    The root has depth 0, and `depth` is always that of the present node. Compiled steps see the
    attributes that are numbers or numpy arrays, and change the state by writing into the arrays
    or assigning to the numbers. The numbers are restored for them on the way back up.
    A search with `treeswarm.sums` has one more step, `tally(depth)`, which adds to them.
    """

    name: ClassVar[str]  # Of the family; by default the class's own, in kebab case.
    goal: ClassVar[str] = "count"  # Or minimise, maximise or first.
    compiled: ClassVar[bool] = True  # If not, the steps run as Python, one process to a core.
    shared: ClassVar[Mapping[str, Callable[[Any, Any], Any]]] = {}  # Arrays, and their merges.
    version: ClassVar[object] = None  # Stands for code that Python cannot see, such as C.

    def children(self, depth: int, /) -> int:
        """How many children this node has. Only the arguments and the path may decide it."""
        raise NotImplementedError

    def descend(self, depth: int, child: int, /) -> bool | None:
        """Go down to a child; or return False, and leave the state as it was. None is True."""
        raise NotImplementedError

    def ascend(self, depth: int, child: int, /) -> None:
        """Undo the `descend` that had these arguments, unless each depth has its own state."""

    def is_solution(self, depth: int, /) -> bool:
        """Whether this node is one of the objects sought."""
        raise NotImplementedError

    def solution(self, depth: int, /) -> Any:
        """This solution as integers, or if uncompiled as anything. By default, its path."""
        raise NotImplementedError

    def value(self, depth: int, /) -> float:
        """The worth of this solution, as an integer or a real, for a search that optimises."""
        raise NotImplementedError

    def bound(self, depth: int, /) -> float:
        """A value that no solution at or below this node can beat. Optional."""
        raise NotImplementedError


class ReverseSearch(Search):
    """The vertices of a graph, by Avis and Fukuda's reverse search.

    Compiled, a vertex is an array of integers, all of one length. `is_solution`, `solution`,
    `value` and `bound` are optional, and take a vertex in place of a depth.
    """

    root: Any
    degree: int  # The most neighbours that a vertex has.

    def adjacent(self, v: Any, j: int, /) -> Any:
        """Neighbour `j` of `v`, from 0, or None. No two `j` may give the same one."""
        raise NotImplementedError

    def parent(self, v: Any, /) -> Any:
        """The neighbour of `v` that is a step nearer to the root. `v` is never the root."""
        raise NotImplementedError

    def is_solution(self, v: Any, /) -> bool:
        return True

    def solution(self, v: Any, /) -> Any:
        return v


class LegacySearch(Search):
    """A search that keeps its own loop, and stops when a budget is spent."""

    compiled = False
    root: Any
    budget: int = 5000

    def search(self, node: Any, budget: int, /) -> Outcome:
        """The solutions found from `node`, or their number; and the nodes left unexplored.

        The same arguments must always give the same outcome. It may instead yield the solutions,
        and return only the nodes.
        """
        raise NotImplementedError


def prune_level(bound: Step) -> Step:
    """Mark a `bound` that is never better at a child than at its earlier siblings.

    Once it has cut off one child, the later ones are not tried.
    """
    vars(bound)["treeswarm.prune_level"] = True
    return bound


def prunes_levels(search_class: type[Search], step: str = "bound") -> bool:
    function = getattr(search_class, step, None)
    return "treeswarm.prune_level" in getattr(function, "__dict__", ())


def defines(search_class: type[Search], step: str) -> bool:
    """Whether the user has written a step."""
    return any(step in vars(each) for each in search_class.__mro__ if each.__module__ != __name__)


def missing_steps(search_class: type[Search]) -> list[str]:
    needed = ["children", "descend", "is_solution"]
    if issubclass(search_class, ReverseSearch):
        needed = ["adjacent", "parent"]
    elif issubclass(search_class, LegacySearch):
        needed = ["search"]
    return [step for step in needed if not defines(search_class, step)]
