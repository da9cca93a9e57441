"""A hash of a directed graph that does not depend on the order in which its vertices were found.

Objects refer to each other in cycles, and a set yields its items in another order in each process.
So a vertex that leads to no cycle is hashed from its successors, as in a Merkle tree, and the rest
by colour refinement (Weisfeiler and Leman).
"""

import hashlib
from collections.abc import Sequence
from typing import Final, NamedTuple

MAX_ROUNDS: Final = 32
MAX_RECOLOURINGS: Final = 1_000_000  # A large graph has fewer rounds, but never fewer than 4.


class Vertex(NamedTuple):
    label: bytes
    successors: Sequence[int]
    is_ordered: bool = True


def digest(data: bytes | memoryview) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def graph_hash(vertices: Sequence[Vertex]) -> bytes:
    """Vertex 0 is the root, and reaches all the others."""
    colours = [vertex.label for vertex in vertices]

    def recoloured(number: int) -> bytes:
        _, successors, is_ordered = vertices[number]
        seen = [colours[each] for each in successors]
        return digest(colours[number] + b"".join(seen if is_ordered else sorted(seen)))

    acyclic = _successors_first(vertices)
    for number in acyclic:
        colours[number] = recoloured(number)
    rest = list(set(range(len(vertices))).difference(acyclic))
    classes = 0
    for _ in range(min(MAX_ROUNDS, max(4, MAX_RECOLOURINGS // len(vertices)))):
        refined = list(map(recoloured, rest))
        for number, colour in zip(rest, refined, strict=True):
            colours[number] = colour
        if classes == (classes := len(set(refined))):
            break
    return digest(colours[0] + b"".join(sorted(colours[number] for number in rest)))


def _successors_first(vertices: Sequence[Vertex]) -> list[int]:
    """The vertices that lead to no cycle, each after all its successors."""
    predecessors: list[list[int]] = [[] for _ in vertices]
    for number, vertex in enumerate(vertices):
        for successor in vertex.successors:
            predecessors[successor].append(number)
    waiting = [len(vertex.successors) for vertex in vertices]
    order = [number for number, count in enumerate(waiting) if not count]
    for number in order:
        for predecessor in predecessors[number]:
            waiting[predecessor] -= 1
            if not waiting[predecessor]:
                order.append(predecessor)
    return order
