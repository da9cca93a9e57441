"""treeswarm on a bad machine: `python faulty.py FAULT ARGS…`."""

import sys
import time

from treeswarm.kernels.engine import cursor
from treeswarm.kernels.families.langford.miller import Miller
from treeswarm.node.cli import main
from treeswarm.p2p import frames

sound_advance = cursor.Cursor.advance


def miscounts():
    slow()
    Miller.result = lambda self, counts, log: counts[0] + 1


def raises():
    def advance(self, budget, *more, **options):
        if isinstance(self._kernel, Miller):
            raise MemoryError("no room")
        return sound_advance(self, budget, *more, **options)

    cursor.Cursor.advance = advance


def slow(most_nodes=1500):
    """A job lasts long enough to go wrong in, and leaves the cores to the other tests."""

    def advance(self, budget, *more, **options):
        time.sleep(0.01)
        return sound_advance(self, min(budget, most_nodes), *more, **options)

    cursor.Cursor.advance = advance


def crawls():
    slow(most_nodes=20)


def builds_another_tree():
    cursor.tree_hash = lambda kernel, index: 0


def speaks_a_later_protocol():
    frames.PROTOCOL += 1


globals()[sys.argv.pop(1)]()
main()
