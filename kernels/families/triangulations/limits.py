"""How large a configuration may be."""

from typing import Final

MOST_POINTS: Final = 60  # A set of points is one machine word.
MOST_COORDINATES: Final = 1_000
MOST_SUBSETS: Final = 3_000_000  # of as many points as the rank, and of one more
MOST_SIMPLICES: Final = 250_000
MOST_CELLS: Final = 1_000  # in one triangulation
MOST_GENERATORS: Final = 10_000
MOST_SYMMETRIES: Final = 400_000
MOST_FLIPS: Final = 10_000  # from the root

TOO_MANY_CELLS: Final = f"a triangulation is past the limit of {MOST_CELLS:,} simplices"
