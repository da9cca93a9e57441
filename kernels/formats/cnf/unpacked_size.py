"""How large a packed text is, found without unpacking all of it.

To unpack up to the limit can take 20 seconds, which is too long to wait for a refusal. xz and gzip
record their sizes. bzip2 does not, but each of its blocks can be found and unpacked by itself.
"""

import bz2
import contextlib
import itertools
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

import numpy as np

_MAX_PARTS: Final = 1 << 17  # Streams, members or blocks; looking at more would itself be slow.
_MAX_DEFLATE_RATIO: Final = 1032

_XZ_FRAME_BYTES: Final = 12  # of a stream's header, and of its footer

_BLOCK_MARK: Final = 0x314159265359
_END_MARK: Final = 0x177245385090
_MARK_BITS: Final = 48
_CRC_BITS: Final = 32
_SCAN_WORDS: Final = 1 << 16
_FIRST_SAMPLES: Final = 4
_MAX_SAMPLES: Final = 10
_MARGIN: Final = 0.995  # Full blocks of a formula differ in size by less than this allows.


def xz_size(content: bytes) -> int:
    """The sum of the streams' indexes, from the last back to the first or to a damaged one."""
    size, end = 0, len(content)
    for _ in range(_MAX_PARTS):
        if end > 0 and content[end - 4 : end] == bytes(4):
            end -= 4
            continue
        footer = end - _XZ_FRAME_BYTES
        if footer < 0 or content[end - 2 : end] != b"YZ":
            break
        start = footer - 4 * (_little(content[footer + 4 : footer + 8]) + 1)
        index = content[max(start, 0) : footer - 4]
        if len(index) > 8 * _MAX_PARTS or zlib.crc32(index) != _little(
            content[footer - 4 : footer]
        ):
            break
        records = list(_xz_numbers(index))[2:]  # Each block's size, packed and unpacked.
        size += sum(records[1::2])
        end = start - sum(packed + -packed % 4 for packed in records[::2]) - _XZ_FRAME_BYTES
    return size


def _xz_numbers(index: bytes) -> Iterator[int]:
    for number in re.findall(rb"[\x80-\xff]{0,8}[\0-\x7f]", index):
        yield sum((byte & 0x7F) << (7 * at) for at, byte in enumerate(number))


def gzip_size(content: bytes) -> int:
    """The sum of what the members' last bytes record. In a file that is cut off, that is noise."""
    # Members from one program have the same header, but for the time in it.
    header = re.compile(re.escape(content[:4]) + b"(?s:.{4})" + re.escape(content[8:10]))
    starts = [match.start() for match in itertools.islice(header.finditer(content), _MAX_PARTS)]
    total = 0
    for start, end in itertools.pairwise([*starts, len(content)]):
        size = _little(content[end - 4 : end])
        total += size if size <= _MAX_DEFLATE_RATIO * (end - start) else 0
    return total


def _little(number: bytes) -> int:
    return int.from_bytes(number, "little")


class _Block(NamedTuple):
    """Of bzip2. Blocks sort by their packed length, and copies of one lie together."""

    bits: int
    crc: int
    start: int  # in bits


def bzip2_size(content: bytes, limit: int) -> int:
    """A low estimate from a sample of the blocks; or 0, if the text is plainly within `limit`."""
    with contextlib.suppress(OSError, ValueError):  # Unpacking will say what the damage is.
        if blocks := sorted(_blocks_of(content)):
            return _sampled_size(content, blocks, limit)
    return 0


def _sampled_size(content: bytes, blocks: Sequence[_Block], limit: int) -> int:
    known: dict[int, int] = {}  # sizes, by CRC

    def size_at(at: int) -> int:
        if blocks[at].crc not in known:
            known[blocks[at].crc] = _unpacked_length(content, blocks[at])
        return known[blocks[at].crc]

    last = len(blocks) - 1
    if 2 * size_at(3 * last // 4) * len(blocks) <= limit:
        return 0
    sampled = {last * step // _FIRST_SAMPLES for step in range(_FIRST_SAMPLES + 1)}
    sampled.add(min(1, last))  # The shortest is most often the last, which is not full.
    while True:
        sizes = {at: size_at(at) for at in sorted(sampled)}
        estimate = _low_estimate(blocks, sizes, known)
        # Some writers follow each full block with a short one. The gap where these meet hides most.
        gaps = [
            ((high - low - 1) * abs(sizes[high] - sizes[low]), (low + high) // 2)
            for low, high in itertools.pairwise(sizes)
        ]
        doubt, middle = max(gaps, default=(0, 0))
        if not limit - doubt < estimate <= limit or len(sampled) >= _MAX_SAMPLES:
            return estimate
        sampled.add(middle)


def _low_estimate(blocks: Sequence[_Block], sizes: dict[int, int], known: dict[int, int]) -> int:
    """A block counts as the smallest of the samples, from the one before it to the longest."""
    total = sizes[len(blocks) - 1]
    for low, high in itertools.pairwise(sizes):
        least = int(_MARGIN * min(size for at, size in sizes.items() if at >= low))
        total += sum(known.get(block.crc, least) for block in blocks[low:high])
    return total


def _blocks_of(content: bytes) -> Iterator[_Block]:
    for (start, mark), (end, _) in itertools.pairwise(_marks_in(content)):
        if mark == _BLOCK_MARK:
            yield _Block(end - start, _bits(content, start + _MARK_BITS, _CRC_BITS), start)


def _marks_in(content: bytes) -> Iterator[tuple[int, int]]:
    """Where blocks begin and streams end, which may be at any bit."""
    # Wherever a mark lies, it covers the first 16 bits of some aligned 32.
    slices: dict[int, list[tuple[int, int]]] = {}
    for mark, skipped in itertools.product((_BLOCK_MARK, _END_MARK), range(32)):
        slices.setdefault(mark >> (32 - skipped) & 0xFFFF, []).append((mark, skipped))
    is_slice = np.zeros(1 << 16, np.bool_)
    is_slice[list(slices)] = True
    words = np.frombuffer(content, ">u2", len(content) // 2)[::2]
    hits = (
        first + hit
        for first in range(0, len(words), _SCAN_WORDS)
        for hit in np.flatnonzero(is_slice.take(words[first : first + _SCAN_WORDS])).tolist()
    )
    for hit in itertools.islice(hits, _MAX_PARTS):
        for mark, skipped in slices[int(words[hit])]:
            if (start := 32 * hit - skipped) >= 0 and _bits(content, start, _MARK_BITS) == mark:
                yield start, mark


def _bits(content: bytes, start: int, count: int) -> int:
    end = start + count
    return int.from_bytes(content[start // 8 : (end + 7) // 8]) >> (-end % 8) & ((1 << count) - 1)


def _unpacked_length(content: bytes, block: _Block) -> int:
    """As a stream of one block, whose CRC is that of the block."""
    stream = _bits(content, block.start, block.bits)
    stream = (stream << _MARK_BITS | _END_MARK) << _CRC_BITS | block.crc
    bits = block.bits + _MARK_BITS + _CRC_BITS
    unpacker = bz2.BZ2Decompressor()  # `bz2.decompress` would go on to any stream that follows.
    return len(unpacker.decompress(b"BZh9" + (stream << (-bits % 8)).to_bytes((bits + 7) // 8)))
