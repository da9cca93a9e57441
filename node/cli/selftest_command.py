"""The command that tests a family's steps."""

import os
import sys
from typing import Annotated

import typer

from treeswarm.kernels.contract import Family, Problem
from treeswarm.node import errors
from treeswarm.node.cli.options import duration
from treeswarm.node.monitoring import formatting
from treeswarm.node.system.escaping import plain


def selftest(
    family: type[Family],
    problem: Problem,
    *,
    seconds: Annotated[
        float, typer.Option(parser=duration, metavar="TIME", help="About how long to test.")
    ] = 4.0,
    shuffle: Annotated[int, typer.Option(metavar="N", help="Seeds the walks and the cuts.")] = 0,
) -> int:
    """Check that a search gives the same however it is split, with bounds checks on.

    Example: treeswarm selftest examples/queens.py 9
    """
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    import numba

    numba.core.config.reload_config()  # The user's file may have imported it already.
    from treeswarm.kernels.selftest.suite import self_test

    verdict, title = self_test(family, problem, seconds, shuffle), plain(family(problem).title())
    if verdict.fault:
        print(f"error: {title}: {plain(verdict.fault)}", file=sys.stderr)
        return errors.FAILED
    part = "the whole tree" if verdict.is_whole else "the start of the tree"
    moves = formatting.counted(verdict.moves, "step")
    compared = f"{verdict.compared:,} with plain Python, " * bool(verdict.compared)
    print(
        f"{title} passed: {moves} agree with rebuilt states, {compared}and "
        f"{formatting.counted(verdict.split_runs, 'split run')} with a straight one, "
        f"on {part} ({formatting.counted(verdict.nodes, 'node')})"
    )
    return errors.DONE
