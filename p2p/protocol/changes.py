"""What merging an update into a job's replica comes to."""

import enum
from typing import NamedTuple

from treeswarm.p2p.protocol.records import (
    EpochName,
    JobUpdate,
)


class Change(enum.Flag):
    NOTHING = 0
    CONTROL = enum.auto()  # A command: the history or the control has changed.
    KNOWLEDGE = enum.auto()
    LEDGER = enum.auto()
    AUDIT = enum.auto()
    VERDICT = enum.auto()  # A dispute, a vote on the tree, or volunteers' results discarded.
    FORECAST = enum.auto()
    STATISTICS = enum.auto()
    EPOCH = enum.auto()  # The epoch counter has risen.
    RESTART = enum.auto()  # What this peer's workers were told no longer holds.
    COMPLETE = enum.auto()  # The ledger has just gained the root.
    CODE = enum.auto()
    NEW = enum.auto()  # The peer did not know the job before.


class Discarded(NamedTuple):
    """An epoch's results, as a checkpoint of their own."""

    epoch: EpochName
    cause: str
    saved: JobUpdate


class Merged(NamedTuple):
    change: Change
    discarded: tuple[Discarded, ...] = ()


class Rejection(NamedTuple):
    """Why an update was not merged."""

    reason: str
