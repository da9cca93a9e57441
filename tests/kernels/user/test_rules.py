"""A user's job without its code: its knowledge merges in any order, and is never shown wrongly."""

import functools
import itertools
import operator
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import treeswarm
from treeswarm.kernels.contract import WrongResultError
from treeswarm.kernels.user import knowledge as forms
from treeswarm.kernels.user.family import family_for
from treeswarm.kernels.user.rules import UserRules
from treeswarm.p2p import codec


class Digits(treeswarm.Search):
    compiled = False
    goal = "maximise"
    shared: ClassVar = {"seen": np.bitwise_or}

    def __init__(self, ceiling: int = 9):
        self.ceiling, self.digit, self.seen = ceiling, 0, np.zeros(1, np.uint8)

    def children(self, depth):
        return 0 if depth else 10

    def descend(self, depth, child):
        self.digit = child

    def is_solution(self, depth):
        return depth == 1

    def value(self, depth):
        return self.digit

    def bound(self, depth):
        return self.ceiling

    def solution(self, depth):
        return f"digit {self.digit}"


class OwnMerge(Digits):
    shared: ClassVar = {"seen": operator.or_}


def posed(search, *arguments):
    kind = family_for(search)
    problem = kind.make_problem(*arguments)
    return kind(problem), UserRules("digits", problem)


def pair(digit):
    return (-digit, (digit,)), (bytes([1 << digit]),)


def from_a_runner(family, digit):
    return codec.unpack(codec.pack(family.translator().from_kernel(pair(digit))))


def test_well_known_merges_and_released_pairs_give_one_answer_in_any_order():
    family, rules = posed(Digits)
    pieces = [from_a_runner(family, 5), from_a_runner(family, 2), pair(5), pair(0)]
    assert all(map(rules.accepts, pieces))

    (merged,) = {functools.reduce(rules.merge, order) for order in itertools.permutations(pieces)}

    assert rules.answer(0, merged) == {"value": 5, "solution": "digit 5", "shared": {"seen": [37]}}
    assert rules.released_form(merged) == ((-5, (5,)), (bytes([37]),))
    assert family.accepts(rules.released_form(merged))
    assert rules.merge(merged, rules.released_form(merged)) == merged


def test_a_merge_of_the_users_own_waits_for_a_runner_and_stale_pieces_stay_absorbed():
    family, rules = posed(OwnMerge)
    pieces = [from_a_runner(family, digit) for digit in (1, 2, 3)]
    waiting = functools.reduce(rules.merge, pieces)
    assert rules.needs_code(waiting)
    assert "shared" not in rules.answer(0, waiting)
    assert "shared arrays" in rules.describe(rules.answer(0, waiting))

    translator = family.translator()
    assert translator.to_kernel(waiting) == ((-3, (3,)), (bytes([14]),))
    completed = translator.from_kernel(None)

    assert functools.reduce(rules.merge, [waiting, completed, *pieces, pair(1)]) == completed
    assert translator.from_kernel(pair(2)) == completed
    assert rules.answer(0, completed)["shared"] == {"seen": [14]}


def test_too_many_unmerged_arrays_are_owned_up_to(monkeypatch):
    monkeypatch.setattr(forms, "MAX_VARIANTS", 2)
    family, rules = posed(OwnMerge)
    waiting = functools.reduce(rules.merge, (from_a_runner(family, digit) for digit in range(4)))
    translator = family.translator()
    translator.to_kernel(waiting)

    answer = rules.answer(0, rules.merge(waiting, translator.from_kernel(None)))

    assert "shared" not in answer
    assert "too many" in answer["missing"]


def test_a_released_witness_gives_its_value_and_no_solution():
    _, rules = posed(Digits)
    answer = rules.answer(0, pair(7))

    assert answer.keys() == {"value", "missing"}
    assert rules.describe(answer).startswith("digits(9) = 7\nNot shown: the solution")


def test_stored_knowledge_of_version_2_is_shown_whole():
    stored = (Path(__file__).parents[2] / "fixtures/v2/users-knowledge.msgpack").read_bytes()
    rules, knowledge = posed(Digits)[1], codec.unpack(stored)

    assert rules.accepts(knowledge)
    assert rules.describe(rules.answer(0, knowledge)) == "digits(9) = 5: digit 5\nseen: 32"


def test_a_false_witness_never_reaches_the_kernel():
    translator = posed(Digits)[0].translator()

    assert translator.to_kernel(((-99, (7,)), (b"\1",))) == ((), (b"\1",))
    assert translator.has_met_false_witness


def test_a_wrong_bound_fails_the_job_where_there_is_no_code():
    family, rules = posed(Digits, 4)
    with pytest.raises(WrongResultError, match="`bound` gave 4 at depth 1"):
        rules.answer(0, from_a_runner(family, 6))


@pytest.mark.parametrize(
    "change",
    [
        {"version": 3},
        {"witness": (float("nan"), (1,))},
        {"witness": None},
        {"rendering": ("not JSON", "")},
        {"layout": (("seen", "|O8", (1,), ""),)},
        {"layout": (("seen", "|u1", (1,), "load"),)},
        {"layout": (("seen", "|u1", (2,), "maximum"),)},
        {"variants": ()},
    ],
)
def test_malformed_knowledge_is_refused(change):
    family, rules = posed(Digits)
    sound = forms.parsed(from_a_runner(family, 5))

    assert not rules.accepts(codec.unpack(codec.pack(sound._replace(**change))))
