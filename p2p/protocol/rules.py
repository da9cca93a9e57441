"""What the protocol needs of a family, and what it works out from that about knowledge."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

from typing_extensions import TypeVar

from treeswarm.p2p.protocol.records import Spec


class FamilyProtocol(Protocol):
    """`kernels.contract` explains each."""

    def title(self) -> str: ...
    def is_result(self, result: Any) -> bool: ...
    def combine(self, left: Any, right: Any) -> Any: ...
    def trim(self, result: Any, knowledge: Any) -> Any: ...
    def accepts(self, knowledge: Any) -> bool: ...
    def merge(self, known: Any, other: Any, /) -> Any: ...
    def witnessed(self, knowledge: Any) -> Any: ...
    def is_verdict(self, knowledge: Any) -> bool: ...
    def released_form(self, knowledge: Any) -> Any: ...
    def settle(self, knowledge: Any) -> Any: ...
    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None: ...
    def seeks_witness(self) -> bool: ...
    def passes_final_check(self, root: Any, knowledge: Any) -> bool: ...


class UnsupportedJobError(Exception):
    """This peer cannot take part in a job; the message says why."""


Rules = TypeVar("Rules", bound=FamilyProtocol, default=FamilyProtocol, covariant=True)
FamilyLookup: TypeAlias = Callable[[Spec], Rules]  # Raises UnsupportedJobError.


def merge_knowledge(rules: FamilyProtocol, known: Any, other: Any) -> Any:
    """Either may be None."""
    if other is None or other == known:
        return known
    return other if known is None else rules.merge(known, other)


def witnessed(rules: FamilyProtocol, knowledge: Any) -> Any:
    return None if knowledge is None else rules.witnessed(knowledge)


def has_claims(rules: FamilyProtocol, knowledge: Any) -> bool:
    return bool(witnessed(rules, knowledge) != knowledge)


def holds(check: Callable[[Any], bool], data: Any) -> bool:
    """A family's check, on data of any shape: one that it chokes on has not passed."""
    try:
        return check(data)
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError):
        return False
