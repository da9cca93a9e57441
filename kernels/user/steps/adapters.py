"""Each kind of search as the same few functions, over a walker that holds its state.

Nothing here imports numba. Uncompiled steps run these as they are.
"""

import copy
import numbers
import operator
from collections.abc import Callable, Collection
from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.user.base import ReverseSearch, Search, defines
from treeswarm.kernels.user.steps import plain

Move: TypeAlias = Callable[..., Any]

MOVING: Final = ("children", "descend", "ascend")

_IMMUTABLE: Final = frozenset({int, float, bool, str, bytes, frozenset, type(None)})


class Moves(NamedTuple):
    """Functions of a walker and a depth, as in `Search`; None for one that the user left out."""

    children: Move
    descend: Move
    ascend: Move
    is_solution: Move
    solution: Move | None
    value: Move | None
    bound: Move | None
    tally: Move | None


class Vertices(NamedTuple):
    """The walker of a compiled reverse search. It needs no stack, for `parent` leads back."""

    search: Any
    root: NDArray[np.int64]
    here: NDArray[np.int64]
    there: NDArray[np.int64]  # the neighbour being tried
    v: NDArray[np.int64]  # `here` and `there` as the user sees them, read-only
    w: NDArray[np.int64]


class Trail(NamedTuple):
    """The walker of an uncompiled reverse search."""

    search: Any
    vertices: list[Any]  # from the root to here


def unmarked(function: Move) -> Move:
    return function


def whole(number: Any) -> int:
    """Refuses a fraction, which compiled code would silently round."""
    return int(number) if isinstance(number, np.bool_) else operator.index(number)


def as_value(number: Any) -> int | float:
    """An integer stays one, and any other real becomes a float."""
    if isinstance(number, np.ndarray | np.generic) and not number.ndim:
        number = number.item()
    if isinstance(number, float):
        return number
    if hasattr(number, "__index__"):
        return operator.index(number)
    if not isinstance(number, numbers.Real):
        raise TypeError(f"a step must give numbers for values and bounds, not {number!r:.40}")
    return float(number)


def as_bound(number: Any) -> Any:
    """Python compares its own numbers exactly, whatever their kinds. numpy's may be rounded."""
    return number.item() if isinstance(number, np.generic) else number


def agreed(outcome: Any) -> bool:
    """A `descend` that returns nothing has gone down."""
    if outcome is None:
        return True
    return bool(outcome)


def private(item: Any) -> Any:
    """A copy that shares nothing that can change. A user's code may write into what it is given,
    and may answer every call in one buffer."""
    if type(item) in _IMMUTABLE:
        return item
    if type(item) in (list, tuple) and _IMMUTABLE.issuperset(map(type, item)):
        return item[:]
    return copy.deepcopy(item)


def copy_vertex(vertex: Any, into: NDArray[np.int64]) -> None:
    if len(vertex) != len(into):
        raise ValueError("every vertex must have the length of the root")
    for at in range(len(into)):
        into[at] = whole(vertex[at])


def is_same_vertex(one: Any, other: NDArray[np.int64]) -> bool:
    if len(one) != len(other):
        raise ValueError("every vertex must have the length of the root")
    at = 0
    while at < len(other) and one[at] == other[at]:
        at += 1
    return at == len(other)


def walker_of(instance: Search, as_tuple: Any = None) -> Any:
    """The walker at the root. Compiled steps are given a tuple in place of the instance."""
    search = instance if as_tuple is None else as_tuple
    if not isinstance(instance, ReverseSearch):
        return search
    if not type(instance).compiled:
        vertex = private(instance.root)
        if not _is_equal(vertex, instance.root):  # No vertex would ever be found to be a parent.
            raise InputError("a vertex must equal a copy of itself: give its class an `__eq__`")
        return Trail(search, [vertex])
    root = np.asarray(instance.root)
    if root.ndim != 1 or (root.size and root.dtype.kind not in "biu"):
        raise InputError("`self.root` must be a row of integers, unless `compiled = False`")
    root = root.astype(np.int64)
    here, there = root.copy(), root.copy()
    return Vertices(search, root, here, there, _read_only(here), _read_only(there))


def moves_of(
    search_class: type[Search],
    method: Callable[[str], Move] | None = None,
    mark: Callable[[Move], Move] = unmarked,
    assigning: Collection[str] = MOVING,
    has_sums: bool = False,
) -> Moves:
    """`method` gives the user's functions by name, and `mark` prepares those that call them.

    `assigning` names the steps that may assign plain attributes. Unless the search `has_sums`,
    whatever it calls `tally` is no step.
    """
    named = method or (lambda name: getattr(search_class, name))
    names = [name for name in Moves._fields if has_sums or name != "tally"]
    given = {name: named(name) for name in names if defines(search_class, name)}
    if not issubclass(search_class, ReverseSearch):
        given.setdefault("ascend", mark(lambda walker, depth, child: None))
        if search_class.compiled and assigning:
            given |= _restoring(given, mark, "children" in assigning)
    else:
        walk = _vertex_moves if search_class.compiled else _trail_moves
        *steps, at_vertex = walk(named("adjacent"), named("parent"))
        given = {"is_solution": mark(lambda _, v: True), "solution": mark(lambda _, v: v)} | given
        given = {name: at_vertex(function) for name, function in given.items()}
        given |= zip(("children", "descend", "ascend"), steps, strict=True)
        given = {name: mark(function) for name, function in given.items()}
    moves: Any = dict.fromkeys(Moves._fields) | given
    return Moves(**moves)


def _restoring(
    given: dict[str, Move], mark: Callable[[Move], Move], children_assigns: bool
) -> dict[str, Move]:
    """The same moves, which put the plain attributes back after `ascend` or a refusal."""
    count_children, go_down, go_up = given["children"], given["descend"], given["ascend"]

    def children(search: Any, depth: int) -> Any:
        if depth == 0:  # The root alone is entered again with no `ascend` in between.
            plain.restore(search, plain.ROOT)
        return count_children(search, depth)

    def descend(search: Any, depth: int, child: int) -> Any:
        plain.save(search, depth)
        outcome = go_down(search, depth, child)
        if not agreed(outcome):
            plain.restore(search, depth)
        return outcome

    def ascend(search: Any, depth: int, child: int) -> None:
        go_up(search, depth, child)
        plain.restore(search, depth)

    moves = {"descend": mark(descend), "ascend": mark(ascend)}
    return moves | {"children": mark(children)} if children_assigns else moves


def _vertex_moves(adjacent: Move, parent: Move) -> tuple[Move, ...]:
    def children(walker: Vertices, depth: int) -> Any:
        return walker.search.degree

    def descend(walker: Vertices, depth: int, child: int) -> bool:
        neighbour = adjacent(walker.search, walker.v, child)
        if neighbour is None:
            return False
        copy_vertex(neighbour, walker.there)  # `parent` may use the array that it came in.
        if is_same_vertex(walker.there, walker.root):
            return False
        if not is_same_vertex(parent(walker.search, walker.w), walker.here):
            return False
        copy_vertex(walker.there, walker.here)
        return True

    def ascend(walker: Vertices, depth: int, child: int) -> None:
        copy_vertex(parent(walker.search, walker.v), walker.there)  # It may be a view of `here`.
        copy_vertex(walker.there, walker.here)

    def at_vertex(function: Move) -> Move:
        return lambda walker, depth: function(walker.search, walker.v)

    return children, descend, ascend, at_vertex


def _trail_moves(adjacent: Move, parent: Move) -> tuple[Move, ...]:
    def children(walker: Trail, depth: int) -> Any:
        return walker.search.degree

    def descend(walker: Trail, depth: int, child: int) -> bool:
        search, vertices = walker
        neighbour = private(adjacent(search, private(vertices[-1]), child))
        if neighbour is None or _is_equal(neighbour, vertices[0]):
            return False
        if not _is_equal(parent(search, private(neighbour)), vertices[-1]):
            return False
        vertices.append(neighbour)
        return True

    def ascend(walker: Trail, depth: int, child: int) -> None:
        walker.vertices.pop()

    def at_vertex(function: Move) -> Move:
        return lambda walker, depth: function(walker.search, private(walker.vertices[-1]))

    return children, descend, ascend, at_vertex


def _is_equal(one: Any, other: Any) -> bool:
    if type(one) is type(other) and type(one) in _IMMUTABLE:
        return bool(one == other)
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        # A list may stand for a tuple, at any level.
        return len(one) == len(other) and all(map(_is_equal, one, other))
    return bool(one == other)


def _read_only(array: NDArray[np.int64]) -> NDArray[np.int64]:
    view = array.view()
    view.flags.writeable = False
    return view
