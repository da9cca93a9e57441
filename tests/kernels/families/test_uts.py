"""UTS trees, against the published statistics and the reference program's own formulas."""

import hashlib
import math

import pytest

from tests.kernels.harness import list_in_pieces, posed, solve, solve_in_pieces
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.uts.family import Uts
from treeswarm.kernels.families.uts.generator import MAX_DEPTH, Parameters

TREES = [
    {"shape": "fixed", "levels": 5, "seed": 19},
    {"shape": "fixed", "levels": 2, "branching": 90.0, "seed": 3},  # Some nodes reach the cap.
    {"shape": "linear", "levels": 10, "seed": 34},
    {"shape": "cyclic", "levels": 7, "branching": 5.0, "seed": 502},
    {"shape": "exponential", "levels": 12, "branching": 5.0, "seed": 19},
    {"kind": "hybrid", "levels": 7, "branching": 6.0, "seed": 1},
    {"kind": "binomial", "branching": 150.5, "probability": 0.195, "children": 5, "seed": 7},
    {"kind": "binomial", "branching": 500.0, "probability": 0.009, "children": 100, "seed": 2},
    {"kind": "binomial", "branching": 9.0, "probability": 0.995, "children": 1},
    {"kind": "binomial", "branching": 0.5},
]


def children_by_libm(tree, digest, depth):
    u, b, d = int.from_bytes(digest[-4:]) % 2**31 / 2**31, tree.branching, tree.levels
    if tree.kind == "binomial" and depth == 0:
        return math.floor(b)
    if tree.kind == "binomial" or (tree.kind == "hybrid" and depth >= d / 2):
        return tree.children if u < tree.probability else 0
    if depth:
        b = {
            "linear": b * (1 - depth / d),
            "exponential": b * depth ** (-math.log(b) / math.log(d)),
            "cyclic": b ** math.sin(2 * math.pi * depth / d) if depth <= 5 * d else 0,
            "fixed": b if depth < d else 0,
        }[tree.shape]
    return min(100, math.floor(math.log(1 - u) / math.log(b / (1 + b)))) if b else 0


def nodes_by_hashlib(tree):
    pending = [(hashlib.sha1(bytes(16) + tree.seed.to_bytes(4)).digest(), 0)]
    while pending:
        digest, depth = pending.pop()
        children = children_by_libm(tree, digest, depth)
        yield digest.hex(), depth, children
        for child in reversed(range(children)):
            pending.append((hashlib.sha1(digest + child.to_bytes(4)).digest(), depth + 1))


@pytest.mark.parametrize(
    ("sample", "count", "leaves", "depth"),
    [
        ("T1", 4_130_071, 3_305_118, 10),
        ("T2", 4_117_769, 2_342_762, 81),
        ("T3", 4_112_897, 3_599_034, 1_572),
        ("T4", 4_132_453, 3_108_986, 134),
        ("t5", 4_147_582, 2_181_318, 20),
    ],
)
def test_the_samples_have_their_published_statistics(sample, count, leaves, depth):
    answer = solve_in_pieces(posed(Uts, sample), seed=1)
    assert answer == {"count": count, "leaves": leaves, "depth": depth}


@pytest.mark.parametrize("options", TREES)
def test_any_tree_is_the_reference_programs_however_it_is_cut(options):
    family, nodes = posed(Uts, **options), list(nodes_by_hashlib(Parameters(**options)))
    truth = {
        "count": len(nodes),
        "leaves": sum(children == 0 for _, _, children in nodes),
        "depth": max(depth for _, depth, _ in nodes),
    }
    assert solve(family) == solve_in_pieces(family, seed=2) == truth
    assert list_in_pieces(family, seed=3) == [" ".join(map(str, node)) for node in nodes]


def test_an_infinite_tree_fails_at_the_limit_on_depth():
    with pytest.raises(ValueError, match="limit on depth"):
        solve(posed(Uts, kind="binomial", probability=1.0, children=1))


def test_a_tree_may_reach_its_limit_but_not_pass_it():
    problem = Uts.make_problem(shape="fixed", levels=5, seed=19)
    assert solve(Uts(problem | {"depth_limit": 5}))["depth"] == 5
    for limit in 0, 4:
        with pytest.raises(ValueError, match="limit on depth"):
            solve(Uts(problem | {"depth_limit": limit}))


def test_a_sample_is_the_same_job_as_its_parameters():
    assert Uts.make_problem("T1") == Uts.make_problem(
        shape="fixed", levels=10, branching=4.0, seed=19
    )
    assert Uts.make_problem("T1", levels=13, seed=29) == Uts.make_problem("T1L")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "or give the generator's parameters"),
        ({"sample": "T9"}, "sample must be one of T1"),
        ({"kind": "balanced"}, "kind must be"),
        ({"shape": "round"}, "shape must be"),
        ({"levels": 0}, "levels must be at least 1"),
        ({"branching": math.nan}, "branching must be"),
        ({"sample": "T3", "probability": 1.5}, "probability must be"),
        ({"sample": "T3", "children": 101}, "children must be at most 100"),
        ({"sample": "T1", "children": 3}, "no effect on a geometric tree"),
        ({"shape": "exponential", "levels": 1}, "dies out only"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_parameters_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Uts.make_problem(**options)


@pytest.mark.parametrize(
    "damage",
    [
        {"extra": 1},
        {"title": "two\nlines"},
        {"root_children": 1 << 30},
        {"litter": 101},
        {"depth_limit": MAX_DEPTH + 1},
        {"thresholds": ((2, 1),)},
        {"thresholds": ((0,),)},
        {"thresholds": ((1.0,),)},
        {"thresholds": ((1,) * 101,)},
        {"thresholds": (1,)},
    ],
)
def test_a_damaged_problem_is_refused(damage):
    with pytest.raises(InputError):
        Uts(Uts.make_problem("T1") | damage)


def test_impossible_results_and_depths_are_refused():
    family = posed(Uts, "T1")
    assert not any(map(family.is_result, [3, (3,), (1, 2), (3, -1), (3.0, 1.0), (3, 1, 0)]))
    assert not any(map(family.accepts, [0, 11, 5.0, True, (5,)]))
