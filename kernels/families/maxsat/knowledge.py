"""What peers share: the best assignment, and whether RC2 has proved that none is better."""

from typing import Final, TypeAlias

# The cost, the model, and whether it is proved optimal.
Known: TypeAlias = tuple[int | None, bytes, bool]

NO_MODEL: Final[Known] = (None, b"", True)  # The hard clauses cannot hold.

_MIRRORED: Final = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def better(one: Known, other: Known | None) -> Known:
    """The cheaper; of equals, the lexicographically lesser model, with the proof of either.

    A peer can check a model but not a proof, so a model outranks any proof that it contradicts.
    """
    if other is None or other[0] is None:
        return one
    if one[0] is None:
        return other
    if one[0] != other[0]:
        return one if one[0] < other[0] else other
    model = min(one[1], other[1], key=lambda model: model.translate(_MIRRORED))
    return one[0], model, one[2] or other[2]
