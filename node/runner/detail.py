"""What a worker measures for a job that is traced."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from treeswarm.p2p.protocol.records import Amount, Count, Fields, Version

if TYPE_CHECKING:
    from treeswarm.kernels.engine.steps import Integers


@dataclass(frozen=True)
class Detail:
    """What a worker adds to a report for the trace."""

    searching_s: float  # In the kernel. The rest of its busy time went on sharing.
    depth_histogram: "Integers"
    size: int | None  # The nodes of the subproblem that this report ends.
    useful: bool  # Whether that was a task, and the bound had not yet ruled it out.

    def measures(self) -> "Measures":
        depths = self.depth_histogram.nonzero()[0]
        counts = zip(depths.tolist(), self.depth_histogram[depths].tolist(), strict=True)
        return Measures(self.searching_s, tuple(counts), self.size, bool(self.useful))


class Measures(Fields, frozen=True):
    """A `Detail` as plain data, which is how the node gets it."""

    searching_s: Amount
    nodes_by_depth: tuple[tuple[Version, Count], ...]
    size: Count | None
    useful: bool
