"""How many bytes of lines may be on their way to a writer, and how long a receipt may take.

Gossip shares a link with the lines, and waits behind them. So the window holds only what the path
delivers in its shortest round trip and `QUEUE_S` more. The path includes any relay and the writer's
disk. All is measured from receipts, so it needs nothing of the other peers.
"""

from typing import Final

from treeswarm.p2p.protocol.timing import FIRST_CHUNK_BYTES

QUEUE_S: Final = 0.5
MIN_WINDOW_BYTES: Final = 8 << 10
MIN_CHUNK_BYTES: Final = 4 << 10
MAX_CHUNK_BYTES: Final = 1 << 20
CHUNKS_PER_WINDOW: Final = 4
FIRST_WINDOW_BYTES: Final = CHUNKS_PER_WINDOW * FIRST_CHUNK_BYTES
# Chunks double in each round trip, even where the link is so quick that it never holds two.
GROWTH: Final = 2 * CHUNKS_PER_WINDOW
MIN_TIMEOUT_S: Final = 2.0
MAX_TIMEOUT_S: Final = 16.0
MAX_LATENCY_S: Final = 1.0  # A round trip that is never shorter than this has a queue in it.


class Window:
    def __init__(self) -> None:
        self.size_bytes = FIRST_WINDOW_BYTES
        self._latency_s = MAX_LATENCY_S
        self._round_trip_s: float | None = None
        self._deviation_s = 0.0

    @property
    def chunk_bytes(self) -> int:
        return min(max(self.size_bytes // CHUNKS_PER_WINDOW, MIN_CHUNK_BYTES), MAX_CHUNK_BYTES)

    def timeout_s(self, size_bytes: int, backoff: int) -> float:
        """As in RFC 6298, and twice the time that a chunk of this size should take on top."""
        usual_s = max((self._round_trip_s or 0.0) + 4 * self._deviation_s, MIN_TIMEOUT_S)
        transfer_s = QUEUE_S * size_bytes / self.size_bytes
        return min(usual_s * (1 + backoff), MAX_TIMEOUT_S) + 2 * transfer_s

    def on_round_trip(self, took_s: float, delivered_bytes: int) -> None:
        """A chunk's receipt took this long, and so many bytes were acknowledged in that time."""
        if self._round_trip_s is None:
            self._round_trip_s, self._deviation_s = took_s, took_s / 2
        self._deviation_s += (abs(took_s - self._round_trip_s) - self._deviation_s) / 4
        self._round_trip_s += (took_s - self._round_trip_s) / 8
        self._latency_s = min(self._latency_s, took_s)
        target_s = self._latency_s + QUEUE_S
        fitting = int(delivered_bytes * target_s / max(took_s, 1e-6))
        if took_s > target_s:
            self.size_bytes = max(min(self.size_bytes, fitting), MIN_WINDOW_BYTES)
        else:  # A low rate with no queue says only that the workers had little to send.
            self.size_bytes = max(self.size_bytes, min(fitting, GROWTH * delivered_bytes))

    def on_timeout(self) -> None:
        self.size_bytes = max(self.size_bytes // 2, MIN_WINDOW_BYTES)
