"""Cutting explicit trees into tasks and subproblems, against a list of all their nodes."""

import random

import pytest

from tests.kernels.engine.test_driver import Explicit, random_tree
from treeswarm.kernels.contract import InputError
from treeswarm.kernels.engine.frontier import Explorer
from treeswarm.p2p.index import END, WHOLE, Range

#          0
#    1     2      3
#  4 5 6   7    (leaf)
#          8
TREE = Explicit([3, 3, 1, 0, 0, 0, 0, 1, 0])


@pytest.mark.parametrize("seed", range(20))
def test_tasks_start_at_the_nodes_of_their_depth(seed):
    tree = random_tree(random.Random(seed))
    explorer = Explorer(tree)
    for depth in range(5):
        starts = [index for index, _, at in tree.nodes() if at == depth]
        assert explorer.tasks(depth, 1_000) == ("", *starts[1:])
        for index, _, _ in tree.nodes():
            following = next((start for start in starts if start >= index), END)
            assert explorer.next_task(index, depth) == following


def test_too_many_tasks_are_refused():
    with pytest.raises(InputError, match="more than 3 tasks"):
        Explorer(TREE).tasks(2, 3)


@pytest.mark.parametrize(
    ("range_", "below", "prune", "starts"),
    [
        (Range("01", END), 0, "none", ["01", "011", "1", "11"]),
        (Range("01", END), 0, "leaves", ["01"]),
        (Range("011", "11"), 0, "paths", []),
        (WHOLE, 1, "none", ["", "1", "11"]),
        (WHOLE, 1, "leaves", ["", "1"]),
        (WHOLE, 1, "paths", [""]),
        (WHOLE, 2, "none", ["", "01", "011", "1"]),
        (Range("", "1"), 1, "none", ["", "01", "011"]),
    ],
)
def test_subproblems_are_the_unexplored_siblings_less_what_is_pruned(range_, below, prune, starts):
    found = Explorer(TREE).subproblems(range_, below, prune, 100)

    assert found == list(map(Range, starts, [*starts[1:], range_.end]))
