"""A count as its residues modulo primes: how many are enough, and the count from them."""

import math
import struct
from collections import Counter
from typing import Final

from treeswarm.kernels.contract import WrongResultError
from treeswarm.kernels.formats.graphs.graph import Graph

PRIME_BITS: Final = 23  # Each prime lies between 2^23 and 2^24.
RESIDUE: Final = struct.Struct("<II")  # a prime, and the count modulo it


def upper_bound(graph: Graph) -> int:
    """Every vertex of a tree but its root picks the edge towards the root."""
    degrees = Counter(end for edge in graph.edges if edge[0] != edge[1] for end in edge)
    return math.prod(sorted(degrees[vertex] for vertex in range(len(graph.names)))[:-1])


def primes_needed(bound: int) -> int:
    """Enough for their product to pass the bound, and one to spare as a check."""
    return bound.bit_length() // PRIME_BITS + 2


def reconstruct(residues: bytes, bound: int) -> int:
    """The count, by the Chinese remainder theorem. Raises WrongResultError."""
    count, modulus = 0, 1
    for prime, residue in RESIDUE.iter_unpack(residues):
        if prime >> PRIME_BITS != 1 or math.gcd(modulus, prime) != 1:
            raise WrongResultError(f"{prime} is not a new prime: some block's result is wrong")
        count += modulus * ((residue - count) % prime * pow(modulus % prime, -1, prime) % prime)
        modulus *= prime
    if len(residues) != RESIDUE.size * primes_needed(bound) or count > bound:
        raise WrongResultError("no count has these residues: some block's result is wrong")
    return count
