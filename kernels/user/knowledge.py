"""A user's knowledge as peers hold it: in a form that merges, and is shown, without their code.

A kernel, and the first release, know a pair: the witness, and the bytes of the shared arrays. This
adds the solution as a runner rendered it, and the arrays' layout. Arrays whose merge is not well
known stay side by side as variants, until a runner makes one that absorbs them.
"""

import functools
import hashlib
import math
from collections.abc import Iterable
from typing import Annotated, Any, Final, Literal, NamedTuple, TypeAlias

import msgspec
from msgspec import Meta

from treeswarm.kernels.contract import Data

MAX_SHARED_BYTES: Final = 1 << 16  # Every change is sent to every peer, whole.
MAX_SOLUTION_BYTES: Final = 1 << 22
MAX_VARIANTS: Final = 1_024
MAX_VARIANTS_BYTES: Final = 1 << 21
MAX_ABSORBED: Final = 2 * MAX_VARIANTS
KEPT_ABSORBED: Final = 128  # Beyond those just absorbed. A forgotten one is only merged again.

# The functions of numpy that a node applies itself.
WELL_KNOWN: Final = frozenset(
    {"maximum", "minimum", "fmax", "fmin", "bitwise_or", "bitwise_and", "logical_or", "logical_and"}
)

Contents: TypeAlias = tuple[bytes, ...]
Witness: TypeAlias = tuple[int | float, tuple[int, ...]]  # A cost and a path. The least is best.


class Rendering(NamedTuple):
    """What a runner saw when it replayed the witness."""

    solution: str  # As JSON; empty if that is too long to send.
    fault: str  # Why the bounds on the way to it are wrong, if they are.


class Array(NamedTuple):
    name: str
    dtype: Annotated[str, Meta(pattern=r"\A[<>|](b1|[iu][1248]|f(2|4|8|16))\Z")]
    shape: tuple[Annotated[int, Meta(ge=0, le=MAX_SHARED_BYTES)], ...]
    merge: str  # One of `WELL_KNOWN`, or empty.

    @property
    def size_bytes(self) -> int:
        return math.prod(self.shape) * int(self.dtype[2:])

    def values(self, content: bytes) -> Any:
        import numpy as np

        return np.frombuffer(content, self.dtype).reshape(self.shape)

    def content(self, values: Any) -> bytes:
        import numpy as np

        array = np.asarray(values, self.dtype)
        # Adding zero turns -0.0 into 0.0, so that equal arrays have equal bytes.
        return np.asarray(array + array.dtype.type(0), array.dtype).tobytes()

    def merged(self, one: bytes, other: bytes) -> bytes:
        import numpy as np

        return self.content(getattr(np, self.merge)(self.values(one), self.values(other)))


Layout: TypeAlias = tuple[Array, ...]


class Variant(NamedTuple):
    generation: Annotated[int, Meta(ge=0)]  # Higher than that of any that it has absorbed.
    contents: Contents
    absorbed: Annotated[tuple[bytes, ...], Meta(max_length=MAX_ABSORBED)]  # Their hashes.


class Knowledge(NamedTuple):
    version: Literal[2] = 2
    witness: Witness | None = None
    rendering: Rendering | None = None
    layout: Layout = ()  # Also empty if no runner has told it yet.
    variants: Annotated[tuple[Variant, ...], Meta(max_length=MAX_VARIANTS)] = ()
    has_dropped_variants: bool = False

    @property
    def is_rendered(self) -> bool:
        return not self.witness or bool(self.rendering)

    @property
    def is_merged(self) -> bool:
        return len(self.variants) == bool(self.layout)

    @property
    def pair(self) -> Data:
        return self.witness or (), self.variants[0].contents if self.variants else ()


def parsed(knowledge: Data) -> Knowledge:
    """From either form, or from None. Raises ValueError."""
    if knowledge is None or isinstance(knowledge, Knowledge):
        return knowledge or Knowledge()
    if type(knowledge) is tuple and len(knowledge) == 2:
        witness, contents = knowledge
        variants = () if contents == () else ((0, contents, ()),)
        knowledge = 2, None if witness == () else witness, None, (), variants, False
    if type(knowledge) is not tuple or len(knowledge) != len(Knowledge._fields):
        raise ValueError("not a user's knowledge")
    try:
        return msgspec.convert(knowledge, Knowledge, builtin_types=(bytes,))
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def is_consistent(knowledge: Knowledge) -> bool:
    layout, variants = knowledge.layout, knowledge.variants
    return (
        bool(knowledge.witness or not knowledge.rendering)
        and not any(type(cost) is float and math.isnan(cost) for cost in knowledge.witness or ())
        and bool(variants or not layout)
        and all(array.merge in WELL_KNOWN for array in layout if array.merge)
        and not any("bitwise" in array.merge and array.dtype[1] == "f" for array in layout)
        and all(sum(map(len, each.contents)) <= MAX_SHARED_BYTES for each in variants)
        and all(fits(each.contents, layout) for each in variants if layout)
    )


def fits(contents: Contents, layout: Layout) -> bool:
    return list(map(len, contents)) == [array.size_bytes for array in layout]


def merged(one: Knowledge, other: Knowledge) -> Knowledge:
    witness = min(filter(None, (one.witness, other.witness)), default=None)
    renderings = (each.rendering for each in (one, other) if each.witness == witness)
    layout = max(one.layout, other.layout)
    variants = joined([*one.variants, *other.variants], layout)
    kept = _within_limits(variants)
    has_dropped = one.has_dropped_variants or other.has_dropped_variants or kept != variants
    rendering = min(filter(None, renderings), default=None)
    return Knowledge(2, witness, rendering, layout, kept, has_dropped)


def absorbing(contents: Contents, variants: Iterable[Variant], layout: Layout) -> Variant:
    """The variant that replaces these, given contents into which all of theirs have been merged."""
    latest = sorted(variants, reverse=True)
    if _is_well_known(layout) or not latest:
        return Variant(0, contents, ())
    if len(latest) == 1 and latest[0].contents == contents:
        return latest[0]
    hashes = [_hash(each.contents) for each in latest if each.contents != contents]
    earlier = [each for variant in latest for each in variant.absorbed][:KEPT_ABSORBED]
    return Variant(latest[0].generation + 1, contents, tuple(dict.fromkeys(hashes + earlier)))


def _is_well_known(layout: Layout) -> bool:
    return bool(layout) and all(array.merge for array in layout)


def joined(variants: list[Variant], layout: Layout) -> tuple[Variant, ...]:
    """The latest first, without any that another has absorbed."""
    fitting = sorted(each for each in variants if not layout or fits(each.contents, layout))
    by_contents = {each.contents: each for each in fitting}
    if _is_well_known(layout):
        columns = zip(layout, zip(*by_contents, strict=True), strict=True)
        contents = tuple(functools.reduce(array.merged, column) for array, column in columns)
        return (Variant(0, contents, ()),)
    kept: list[Variant] = []
    absorbed: set[bytes] = set()
    for variant in sorted(by_contents.values(), reverse=True):
        if _hash(variant.contents) not in absorbed:
            kept.append(variant)
        absorbed.update(variant.absorbed)
    return tuple(kept)


def _within_limits(variants: tuple[Variant, ...]) -> tuple[Variant, ...]:
    size_bytes = 0
    for count, variant in enumerate(variants):
        size_bytes += sum(map(len, variant.contents + variant.absorbed))
        if count == MAX_VARIANTS or (count and size_bytes > MAX_VARIANTS_BYTES):
            return variants[:count]
    return variants


def _hash(contents: Contents) -> bytes:
    return hashlib.blake2b(b"".join(contents), digest_size=12).digest()
