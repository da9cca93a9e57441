"""Reading and writing the items of an array in LLVM code."""

import functools
from typing import Any, Final, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

WORD: Final = cgutils.intp_t
ROUNDS: Final = 48  # How long LLVM is told to expect a loop over a row to be.
SCALARS: Final = (types.Number, types.Boolean)


def is_numeric(kind: Any) -> bool:
    """Whether it is an ordinary array of numbers."""
    is_plain = type(kind) is types.Array and kind.aligned and kind.ndim > 0
    return is_plain and isinstance(kind.dtype, SCALARS)


def is_flat(kind: Any) -> bool:
    """Whether one stride leads through all its items, in order."""
    return is_numeric(kind) and (kind.ndim == 1 or kind.layout == "C")


class Sweep(NamedTuple):
    """The places that one access of a loop touches, at even steps."""

    first: Any
    last: Any
    stride: Any  # in bytes
    itemsize: int


class Array:
    """`region` names memory that no other region overlaps, or is None if it could be any."""

    def __init__(self, lower: Any, kind: Any, value: Any, region: str | None) -> None:
        self.kind, self.value, self.region = kind, value, region
        self._lower, self._context, self._builder = lower, lower.context, lower.builder
        self._item = self._context.data_model_manager[kind.dtype]
        self.itemsize = self._context.get_abi_sizeof(self._item.get_data_type())
        self.data = self._field("data")
        self.shape = cgutils.unpack_tuple(self._builder, self._field("shape"))

    @property
    def size(self) -> Any:
        return self.shape[0] if self.kind.ndim == 1 else self._field("nitems")

    @property
    def stride(self) -> Any:
        """Of a flat array, in bytes."""
        return WORD(self.itemsize) if self.kind.layout == "C" else self._strides()[0]

    def flat_place(self, at: Any) -> Any:
        if self.kind.layout == "C":
            return self._builder.gep(self.data, [at])
        return self._moved(self._builder.mul(at, self.stride))

    def place(self, indices: list[Any]) -> Any:
        """The address of an item. No index may be negative."""
        builder = self._builder
        if self.kind.layout != "C":
            offset = WORD(0)
            for index, stride in zip(indices, self._strides(), strict=True):
                offset = builder.add(offset, builder.mul(index, stride))
            return self._moved(offset)
        row = WORD(0)
        for index, length in zip(indices[:-1], self.shape[1:], strict=True):
            row = builder.mul(builder.add(row, index), length)
        start = builder.gep(self.data, [row])
        return builder.gep(start, [indices[-1]])

    def sweep(self, first: list[Any], last: list[Any], steps: list[Any]) -> Sweep:
        """From one item to another, by so many steps along each axis."""
        strides = self._strides()
        if self.kind.layout == "C":
            strides[-1] = WORD(self.itemsize)
        stride = functools.reduce(self._builder.add, map(self._builder.mul, steps, strides))
        return Sweep(self.place(first), self.place(last), stride, self.itemsize)

    def load(self, place: Any) -> Any:
        return self._item.from_data(self._builder, self._tagged(self._builder.load(place)))

    def store(self, place: Any, item: Any) -> None:
        self._tagged(self._builder.store(self._item.as_data(self._builder, item), place))

    def _field(self, name: str) -> Any:
        model = self._context.data_model_manager[self.kind]
        return self._builder.extract_value(self.value, model.get_field_position(name))

    def _strides(self) -> Any:
        return cgutils.unpack_tuple(self._builder, self._field("strides"))

    def _moved(self, offset: Any) -> Any:
        start = self._builder.bitcast(self.data, cgutils.voidptr_t)
        return self._builder.bitcast(self._builder.gep(start, [offset]), self.data.type)

    def _tagged(self, access: Any) -> Any:
        """To LLVM's type-based alias analysis, each region is a type of its own."""
        if self.region is not None:
            node, start = self._builder.module.add_metadata, ir.IntType(64)(0)
            kind = node([self.region.encode().hex(), node(["regions"]), start])
            access.set_metadata("tbaa", node([kind, kind, start]))
        if self._lower.access_group:
            access.set_metadata("llvm.access.group", self._lower.access_group)
        return access


class AccessGroup(ir.MDValue):  # type: ignore[misc]
    """The accesses of a loop whose rounds are known not to depend on each other through memory."""

    def __init__(self, module: Any) -> None:
        super().__init__(module, [], name=str(len(module.metadata)))

    __eq__, __hash__ = object.__eq__, object.__hash__  # Or llvmlite would take all for one.

    def descr(self, text: list[str]) -> None:
        text.append("distinct !{}\n")


def _extent(builder: Any, sweep: Sweep) -> tuple[Any, Any]:
    """The addresses at which its items start and end."""
    first, last = builder.ptrtoint(sweep.first, WORD), builder.ptrtoint(sweep.last, WORD)
    is_reversed = builder.icmp_signed("<", sweep.stride, WORD(0))
    low, high = builder.select(is_reversed, last, first), builder.select(is_reversed, first, last)
    return low, builder.add(high, WORD(sweep.itemsize))


def are_independent(builder: Any, one: Sweep, other: Sweep) -> Any:
    """Whether two sweeps of one loop never meet, or else meet only within a round."""
    (start, end), (first, last) = (_extent(builder, each) for each in (one, other))
    is_before, is_after = (
        builder.icmp_unsigned("<=", end, first),
        builder.icmp_unsigned("<=", last, start),
    )
    are_apart = builder.or_(is_before, is_after)
    if one.itemsize != other.itemsize:
        return are_apart
    # Sweeps that go in step need only their distance, and LLVM mostly knows whether they do.
    distance, reach = builder.sub(first, start), builder.sub(builder.sub(end, start), WORD(1))
    is_far = builder.icmp_unsigned(">", builder.add(distance, reach), builder.add(reach, reach))
    is_same = builder.icmp_unsigned("==", distance, WORD(0))
    in_step = builder.icmp_signed("==", one.stride, other.stride)
    return builder.select(in_step, builder.or_(is_far, is_same), are_apart)


def may_meet(one: Array, other: Array) -> bool:
    return None in (one.region, other.region) or one.region == other.region


def hint_loop(branch: Any, group: AccessGroup | None = None, may_vectorise: bool = True) -> None:
    """Mark a loop, by the branch that repeats it, as short.

    LLVM expects thousands of rounds, and would make a main loop that takes four vectors at a time.
    A search's rows seldom fill it, so all their items would be left to the remainder.
    """
    module, number = branch.module, ir.IntType(32)
    hints = [["llvm.loop.interleave.count", number(1)], ["llvm.loop.unroll.runtime.disable"]]
    hints += [["llvm.loop.vectorize.width", number(1)]] * (not may_vectorise)
    hints += [["llvm.loop.parallel_accesses", group]] * (group is not None)
    operands = [module.add_metadata(hint) for hint in hints]
    loop = ir.MDValue(module, operands, name=str(len(module.metadata)))
    loop.operands = (loop, *operands)  # A loop's node must name itself first.
    branch.set_metadata("llvm.loop", loop)
