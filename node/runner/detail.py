"""What a worker measures for a job that is traced."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from treeswarm.kernels.engine.steps import Integers


@dataclass(frozen=True)
class Detail:
    """What a worker adds to a report for the trace."""

    searching_s: float  # In the kernel. The rest of its busy time went on sharing.
    depth_histogram: "Integers"
    size: int | None  # The nodes of the subproblem that this report ends.
    useful: bool  # Whether that was a task, and the bound had not yet ruled it out.
