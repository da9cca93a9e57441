"""What the names of a model stand for."""

from collections.abc import Iterator
from typing import NamedTuple

from treeswarm.kernels.families.ncsp.minibex.matrices import Matrix
from treeswarm.kernels.families.ncsp.minibex.syntax import Phrase


class Function(NamedTuple):
    phrase: Phrase
    scope: "Scope"
    least_steps: int  # that a call takes to unroll


class Scope:
    """Like a ChainMap, whose look-ups would take a third of the time of reading a loop."""

    __slots__ = ("outer", "own")

    def __init__(self, own: dict[str, Matrix | Function], outer: "Scope | None" = None) -> None:
        self.own, self.outer = own, outer

    def get(self, name: str) -> Matrix | Function | None:
        return self.own.get(name) or (self.outer.get(name) if self.outer else None)

    def __contains__(self, name: str) -> bool:
        return self.get(name) is not None

    def __setitem__(self, name: str, value: Matrix | Function) -> None:
        self.own[name] = value

    def __iter__(self) -> Iterator[str]:
        yield from self.own
        yield from self.outer or ()
