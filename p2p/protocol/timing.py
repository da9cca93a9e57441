"""The protocol's pace. None of it bears on the answer, only on how soon it comes."""

from typing import Final

TICK_S: Final = 0.5

# Gossip goes in rounds. A round takes one tick in a swarm of up to this many peers, and longer
# in proportion beyond it, so that the states a peer reads each second do not grow with the swarm.
PEERS_AT_FULL_PACE: Final = 16
LOST_AFTER_ROUNDS: Final = 14  # An update takes about log2(peers) rounds to reach everyone.
GRACE_ROUNDS: Final = 8

SILENT_AFTER_S: Final = 2.0  # A peer that does not answer in this time cannot be dialled from here,
SILENT_FOR_S: Final = 30.0  # and is tried again after this long.
STALLED_AFTER_S: Final = 120.0  # A worker that has not reported for this long holds nothing.
UNRUNNABLE_FOR_S: Final = 15.0  # How long no peer must be able to run a job, before it fails.
# While ranges are changing hands, thieves are likely, so a worker's slices are this much shorter.
POST_STEAL_SLICE_DIVISOR: Final = 4
POST_STEAL_S: Final = 1.0
TURN_S: Final = 2.0  # How far one job may get ahead of its fair share of a worker.
MESSAGES_PER_TICK: Final = 2_000  # from one peer; more is a flood
FIRST_CHUNK_BYTES: Final = 8 << 10  # of a listing, until the link to its writer has been measured
