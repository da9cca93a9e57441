"""The factors of Godfrey's sum for the odd distances, as a bilinear form in the two strands."""

import numpy as np
from numpy.typing import NDArray

from treeswarm.kernels.families.langford.puzzle import Puzzle
from treeswarm.kernels.families.langford.symmetry import IMAGES


def couple(puzzle: Puzzle, factors: int) -> NDArray[np.int8]:
    """The form's coefficients, indexed by a bit of `a`, a bit of `b`, a factor and an image.

    Give each strand a bit n that is always set. The factors are then the sum of `form[i, j]` over
    the set bits i of `a` and j of `b`. Those beyond the puzzle's odd distances come to 1.
    """
    n, distances = puzzle.n, puzzle.odd_distances
    form = np.zeros((n + 1, n + 1, factors, len(IMAGES)), np.int8)
    for lane, image in enumerate(IMAGES):
        # Where the image puts each sign of `a` and of `b`: in cells 2i and 2j + 1.
        i = np.arange(n)[:: -1 if image.reverse_a else 1, np.newaxis]
        j = np.arange(n)[:: -1 if image.reverse_b else 1]
        signs = (-1) ** (i + j) if image.alternate_both else 1
        for factor, distance in enumerate(distances):
            form[:n, :n, factor, lane] = signs * (abs(2 * j + 1 - 2 * i) == distance)
        if image.alternate_both:
            # Alternating also negates the factors of distances 2, 6, 10, ... The images share
            # those, so an odd factor takes their sign.
            form[:, :, 0, lane] *= (-1) ** sum(d % 4 == 2 for d in puzzle.even_distances)
    for strand in form, form.swapaxes(0, 1):  # From signs to bits: a sign is 1 − 2 × its bit.
        strand[n] = strand[:n].sum(axis=0)
        strand[:n] *= -2
    form[n, n, len(distances) :] = 1
    return form
