"""A tree hash holds only for the start that it was taken at."""

from treeswarm.p2p.index import WHOLE, Range
from treeswarm.p2p.protocol.records import WorkItem
from treeswarm.p2p.protocol.work.queue import WorkQueue


def test_the_tasks_that_are_left_of_an_item_lose_its_tree_hash():
    queue = WorkQueue()
    queue.add([WorkItem(WHOLE, tree_hash=7)])

    queue.take_tasks(0, 1, cuts=("", "1"))

    assert list(queue) == [WorkItem(Range("1", WHOLE.end))]
