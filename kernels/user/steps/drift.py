"""Finding an array of reals that `ascend` does not quite restore, since `-=` rounds."""

import contextlib
from typing import Final

import numpy as np

from treeswarm.kernels.user.instances import Instances, attributes_of
from treeswarm.kernels.user.steps.adapters import agreed, moves_of, walker_of
from treeswarm.kernels.user.values import FLOAT32_TOLERANCE

MAX_LEVELS: Final = 64


def drifting_array(instances: Instances, path: tuple[int, ...]) -> str | None:
    """The name of one that comes back nearly the same from a child on this path, as Python."""
    # Compiled steps need not run as Python, whose integers refuse what theirs allow.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return _drifting_array(instances, path)
    return None


def _drifting_array(instances: Instances, path: tuple[int, ...]) -> str | None:
    instance, moves = instances.fresh(), moves_of(instances.search_class)
    walker = walker_of(instance)
    arrays = {
        name: value
        for name, value in attributes_of(instance).items()
        if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.flags.writeable
    }
    for depth, child in enumerate(path[:MAX_LEVELS]):
        moves.children(walker, depth)
        before = {name: array.copy() for name, array in arrays.items()}
        if not agreed(moves.descend(walker, depth, child)):
            return None
        below = {name: array.copy() for name, array in arrays.items()}
        moves.ascend(walker, depth, child)
        for name, array in arrays.items():
            is_off = (array != before[name]) & (array != below[name])
            if np.isclose(array[is_off], before[name][is_off], rtol=FLOAT32_TOLERANCE).any():
                return name
        moves.descend(walker, depth, child)
    return None
