"""Lower bounds on the steps of unrolling, so that a model far past the limit is refused at once."""

from collections import Counter
from collections.abc import Callable
from typing import Final

from treeswarm.kernels.families.ncsp.minibex.algebra import (
    MAX_STEPS,
    TERMS_PER_STEP,
    Algebra,
    number,
)
from treeswarm.kernels.families.ncsp.minibex.scope import Function, Scope
from treeswarm.kernels.families.ncsp.minibex.syntax import Phrase
from treeswarm.kernels.families.ncsp.minibex.tokens import KEYWORDS, words_of

_OPERATORS: Final = frozenset("+-*/^")
_AFTER_TERM: Final = frozenset("+-=<>;,)")


def has_loop(phrase: Phrase) -> bool:
    return phrase.kind == "loop" or any(map(has_loop, phrase.parts))


def least_steps(phrase: Phrase, scope: Scope, whole: Callable[[Phrase, Scope], int]) -> int:
    """`whole` gives the value of a loop's bound. The count stops once it is past the limit."""
    kind, token, parts = phrase
    if kind == "name":
        value = scope.get(token.text)
        return len(value) * len(value[0]) if isinstance(value, list) else 1
    if kind != "loop":
        steps = int(kind in ("number", "chain"))
        if kind in ("apply", "element") and parts[0].kind == "name":
            steps, parts = 1 + _steps_of_call(phrase, scope), parts[1:]
        return steps + sum(least_steps(part, scope, whole) for part in parts)
    span, *body = parts
    first, last = (whole(end, scope) for end in span.parts)
    turns = range(first, last + 1)
    steps, repeats = len(turns), 1 if any(map(has_loop, body)) else len(turns)
    for count in turns[:: repeats or 1]:
        if steps > MAX_STEPS:
            break
        inner = Scope({token.text: [[number(count)]]}, scope)
        steps += repeats * sum(least_steps(part, inner, whole) for part in body)
    return steps


def least_steps_of_function(function: Phrase, scope: Scope) -> int:
    """Whatever its arguments are, and so without its loops, whose bounds may depend on them."""
    parameters, body, result = function.parts
    inner = Scope({each.token.text: [[{}]] for each in parameters.parts}, scope)
    steps, pending = 0, [result, *(value for each in body.parts for value in each.parts[1:])]
    while pending:
        phrase = pending.pop()
        if phrase.kind != "loop":
            steps += (phrase.kind in ("number", "name", "chain")) + _steps_of_call(phrase, inner)
            pending += phrase.parts
    return min(steps, MAX_STEPS + 1)


def check_written(constraints: str, scope: Scope, algebra: Algebra) -> None:
    """Refuse constraints that have too many operators, before they are parsed."""
    operators = sum(map(constraints.count, _OPERATORS))
    if not algebra.has_room(2 * TERMS_PER_STEP * operators):
        algebra.expect_room(_least_terms(words_of(constraints), scope))


def _least_terms(words: list[str], scope: Scope) -> int:
    """Of constraints, from their tokens alone. The count ends at a loop, which may have no turn."""
    loops = [word for word in set(words) if word.lower() in ("for", "sum")]
    words = words[: min(map(words.index, loops), default=len(words))]
    places = Counter(zip(words, words[1:], words[2:], words[3:], strict=False))
    return sum(
        count * _terms_of_operator(*place, scope)
        for place, count in places.items()
        if place[1] in _OPERATORS
    )


def _terms_of_operator(before: str, operator: str, operand: str, after: str, scope: Scope) -> int:
    """With its right operand. A sign that follows no operand may cost nothing."""
    if not (before[-1].isalnum() or before in ")]") or before.lower() in KEYWORDS:
        return 0
    if operator not in "+-":
        return TERMS_PER_STEP * (2 if operator == "*" else 1)
    if after not in _AFTER_TERM:
        return TERMS_PER_STEP
    if isinstance(value := scope.get(operand), list):
        return TERMS_PER_STEP + len(value[0][0])
    return TERMS_PER_STEP + (operand[0] in "123456789")


def _steps_of_call(phrase: Phrase, scope: Scope) -> int:
    is_call = phrase.kind == "apply" and phrase.parts[0].kind == "name"
    function = scope.get(phrase.token.text) if is_call else None
    return function.least_steps if isinstance(function, Function) else 0
