"""SHA-1 (FIPS 180-4) of a six-word message in each lane of a vector.

The 80 rounds are written out as straight LLVM code, so the schedule stays in registers and the ten
constant words of padding fold away.
"""

from typing import Any, Final

from numba import types

from treeswarm.kernels.jit.simd import Lowering, instruction

INITIAL: Final = (0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476, 0xC3D2E1F0)
ROUND_CONSTANTS: Final = (0x5A827999, 0x6ED9EBA1, 0x8F1BBCDC, 0xCA62C1D6)
PADDING: Final = (1 << 31, *[0] * 8, 6 * 32)


@instruction
def sha1(typing: Any, message: Any) -> Lowering:
    """The digest as five vectors of 32-bit words, from a tuple of six."""
    vector = message.dtype

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = [builder.extract_value(values[0], at) for at in range(6)]
        digest = _Emitter(builder, vector.llvm).digest(words)
        return context.make_tuple(builder, signature.return_type, digest)

    return types.UniTuple(vector, 5)(types.UniTuple(vector, 6)), emit


class _Emitter:
    def __init__(self, builder: Any, vector: Any) -> None:
        self._builder = builder
        self._vector = vector

    def digest(self, message: list[Any]) -> list[Any]:
        add, xor = self._builder.add, self._builder.xor
        w = message + [self._constant(word) for word in PADDING]
        a, b, c, d, e = initial = [self._constant(word) for word in INITIAL]
        for t in range(80):
            if t >= len(w):
                w.append(self._rotated(xor(xor(w[t - 3], w[t - 8]), xor(w[t - 14], w[t - 16])), 1))
            early = add(e, add(w[t], self._constant(ROUND_CONSTANTS[t // 20])))
            fresh = add(add(early, self._mixed(t // 20, b, c, d)), self._rotated(a, 5))
            a, b, c, d, e = fresh, a, self._rotated(b, 30), c, d
        return list(map(add, initial, (a, b, c, d, e)))

    def _mixed(self, stage: int, b: Any, c: Any, d: Any) -> Any:
        and_, xor = self._builder.and_, self._builder.xor
        if stage == 0:  # choice
            return xor(d, and_(b, xor(c, d)))
        if stage == 2:  # majority
            return xor(c, and_(xor(b, c), xor(c, d)))
        return xor(b, xor(c, d))

    def _rotated(self, word: Any, bits: int) -> Any:
        high = self._builder.shl(word, self._constant(bits))
        return self._builder.or_(high, self._builder.lshr(word, self._constant(32 - bits)))

    def _constant(self, word: int) -> Any:
        return self._vector([word] * self._vector.count)
