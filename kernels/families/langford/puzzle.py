"""Which sequences are counted."""

from typing import NamedTuple


class Puzzle(NamedTuple):
    """Fill a row of cells with `copies` of each number from 1 to `n`, each number evenly spaced."""

    n: int
    copies: int
    skolem: bool

    @property
    def cells(self) -> int:
        return self.n * self.copies

    @property
    def distances(self) -> range:
        """From one copy of each number k to the next: k + 1 for Langford, and k for Skolem."""
        least = 1 if self.skolem else 2
        return range(least, least + self.n)

    @property
    def even_distances(self) -> list[int]:
        return [distance for distance in self.distances if distance % 2 == 0]

    @property
    def odd_distances(self) -> list[int]:
        return [distance for distance in self.distances if distance % 2 == 1]

    @property
    def palindromes(self) -> int:
        """How many sequences are their own mirror.

        In one, every number is centred. With an odd number of copies, each then needs the middle
        cell, and with an even number an odd distance. So there is one number, and it has no gaps.
        """
        return int(self.n == 1 and self.skolem)
