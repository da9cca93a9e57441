"""What the families that count their optima share.

When counting, a block's result is the least value in it and how many solutions have that. It is ()
if there is none within the bound, and always when not counting.
"""

from abc import abstractmethod

from treeswarm.kernels.contract import Data, Family, WrongResultError


class OptimumFamily(Family):
    optimises = True
    counting: bool

    @abstractmethod
    def value_of(self, knowledge: Data) -> int | None:
        """That of the best solution, if one is known."""

    def is_result(self, result: Data) -> bool:
        match result:
            case tuple(()):
                return True
            case tuple((value, count)) if type(value) is type(count) is int:
                return self.counting and value >= 0 and count > 0
        return False

    def combine(self, left: Data, right: Data) -> Data:
        if not left or not right:
            return left or right
        return (left[0], left[1] + right[1]) if left[0] == right[0] else min(left, right)

    def trim(self, result: Data, knowledge: Data) -> Data:
        best = self.value_of(knowledge)
        return () if result and best is not None and result[0] > best else result

    def counted(self, result: Data, knowledge: Data) -> dict[str, int]:
        """The count's part of the answer. Raises WrongResultError."""
        if not self.counting:
            return {}
        value, count = result or (None, 0)
        if value != (best := self.value_of(knowledge)):
            raise WrongResultError(
                f"the solutions counted have value {value}, but the best has {best}"
            )
        return {"count": count}
