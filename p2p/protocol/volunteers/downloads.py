"""A job as a volunteer knows it: a member's card for it, and its package, piece by piece."""

from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.volunteer_messages import FetchPackage, JobCard, Package, PackagePiece


class BorrowedJob:
    def __init__(self, card: JobCard) -> None:
        self.card = card
        self.package: Package | None = None
        self.is_ready = False  # Whether the kernel is.
        self.skip_reason = ""
        self._pieces: list[bytes] = []
        self._size = 0

    @property
    def next_request(self) -> FetchPackage | None:
        is_over = self.package or self.skip_reason
        return None if is_over else FetchPackage(self.card.job, len(self._pieces))

    def take(self, piece: PackagePiece) -> bool:
        """Returns whether it was the one that is wanted next."""
        if not (self.next_request and piece.number == len(self._pieces) and piece.content):
            return False
        self._pieces.append(piece.content)
        self._size += len(piece.content)
        if self._size >= self.card.size:
            packed, self._pieces, self._size = b"".join(self._pieces), [], 0
            if codec.fingerprint(packed) != self.card.package:
                return False  # It has changed meanwhile, and the next offer will say so.
            self._open(packed)
        return True

    def _open(self, packed: bytes) -> None:
        try:
            package = codec.unpack_as(Package, packed)
        except MalformedError as error:
            self.skip_reason = f"the member sent a job that cannot be read ({error})"
        else:
            if package.spec.id == self.card.job:
                self.package = package
            else:
                self.skip_reason = "the member sent another job than it named"
