"""How large a configuration may be."""

from typing import Final

MAX_POINTS: Final = 256  # A point's number is one byte.
MAX_COORDINATES: Final = 1_000
MAX_SUBSETS: Final = 3_000_000  # of as many points as the rank, and of one more
MAX_SIMPLICES: Final = 250_000
MAX_VERTICES: Final = 14_000_000  # of all the simplices together
MAX_DEPENDENCE_ENTRIES: Final = 180_000_000  # the larger subsets times the points, for --regular
MAX_CELLS: Final = 1_000  # in one triangulation
MAX_GENERATORS: Final = 10_000
MAX_SYMMETRIES: Final = 400_000
MAX_FLIPS: Final = 10_000  # from the root

TOO_MANY_CELLS: Final = f"a triangulation is past the limit of {MAX_CELLS:,} simplices"
