"""The faults of a bad machine. `Lab.spawn` has each of its processes call `install` at start."""

import sys
import time


def install(fault):
    """The processes of a lasting node that search nothing are spared the import of numba."""
    is_node = "node" in sys.orig_argv
    if is_node == (fault == "speaks_a_later_protocol"):
        globals()[fault]()


def _around_advance(wrapper):
    from treeswarm.kernels.engine.cursor import Cursor

    sound = Cursor.advance
    Cursor.advance = lambda *arguments, **options: wrapper(sound, *arguments, **options)


def miscounts():
    from treeswarm.kernels.families.langford.miller import Miller

    slow()
    Miller.result = lambda self, counts, log: counts[0] + 1


def raises():
    from treeswarm.kernels.families.langford.miller import Miller

    def advance(sound, cursor, *more, **options):
        if isinstance(cursor._kernel, Miller):
            raise MemoryError("no room")
        return sound(cursor, *more, **options)

    _around_advance(advance)


def slow(most_nodes=1500):
    """A job lasts long enough to go wrong in, and leaves the cores to the other tests."""

    def advance(sound, cursor, budget, *more, **options):
        time.sleep(0.01)
        return sound(cursor, min(budget, most_nodes), *more, **options)

    _around_advance(advance)


def crawls():
    slow(most_nodes=20)


def builds_another_tree():
    from treeswarm.kernels.engine import cursor

    slow()
    cursor.tree_hash = lambda kernel, index: 0


def calls_any_cost_optimal():
    """As a solver with a flipped bit might: here, of the assignment that makes all false."""
    from treeswarm.kernels.families.maxsat.helpers import Helpers

    def take_turns(helpers):
        model = bytes(-(-helpers._formula.variables // 8))
        helpers.found = helpers._formula.cost_of(model), model, True
        return False

    Helpers.take_turns = take_turns
    slow(most_nodes=1)


def speaks_a_later_protocol():
    from treeswarm.p2p import frames

    frames.PROTOCOL += 1
