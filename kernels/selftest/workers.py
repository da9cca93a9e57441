"""One worker against several, which hear of each other's shared arrays only at the end."""

import itertools
import random

from treeswarm.kernels.contract import Data, Kernel
from treeswarm.kernels.selftest import splits
from treeswarm.kernels.selftest.fault import FaultError
from treeswarm.kernels.user.family import UserFamily
from treeswarm.p2p.index import Range


def compare_workers(
    family: UserFamily, kernel: Kernel, first: splits.Outcome, rng: random.Random
) -> None:
    """Raises FaultError for a shared array that counts.

    One that only records facts may differ too, if it prunes; but it soon stops changing when the
    same nodes are searched again.
    """
    if first.knowledge is None or not family.sharing.layout:
        return
    pieces, _ = splits.in_pieces(family, kernel, None, rng, first.range)
    starts = [piece.range.start for piece in pieces]
    cuts = [*starts[:: len(starts) // 4 + 1], first.range.end]
    merged = None
    for range_ in map(Range, cuts, cuts[1:]):
        merged = splits.improved(family, merged, _learnt(family, kernel, range_, None))
    repeats = [first.knowledge]
    for _ in range(3):
        repeats.append(_learnt(family, kernel, first.range, repeats[-1]))
    for at, array in enumerate(family.sharing.layout):
        one, several = first.knowledge[1][at], (merged[1] if merged else family.sharing.start)[at]
        if one != several and all(a[1][at] != b[1][at] for a, b in itertools.pairwise(repeats)):
            values = (array.values(raw).ravel().tolist() for raw in (one, several))
            item, (alone, apart) = next(
                each for each in enumerate(zip(*values, strict=True)) if each[1][0] != each[1][1]
            )
            raise FaultError(
                "merge",
                f"cannot hold a count: item {item} of `self.{array.name}` ends as {alone} on one "
                f"worker, and as {apart} on {len(cuts) - 1}. To count, make it with "
                "`treeswarm.sums`, and add to it in `tally`",
            )


def _learnt(family: UserFamily, kernel: Kernel, range_: Range, known: Data) -> Data:
    outcome = splits.straight(family, kernel, range_, known=known)
    return outcome.knowledge if outcome else known
