"""A packed formula past a limit is refused before much of it is unpacked, and no other is."""

import bz2
import gzip
import lzma
import random

import pytest

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.cnf import packing, source, unpacked_size
from treeswarm.kernels.formats.cnf.reader import read_formula

PACKERS = {
    "gzip": lambda data: gzip.compress(data, 1),
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
}
CLAUSES = 80_000
HEADER = b"p cnf 999 %d\n" % CLAUSES


@pytest.fixture(scope="module")
def text():
    numbers = iter(random.Random(0).choices(range(1, 1000), k=3 * CLAUSES))
    return HEADER + b"".join(b"%d -%d %d 0\n" % three for three in zip(*[numbers] * 3, strict=True))


@pytest.fixture(scope="module", params=PACKERS)
def pack(request):
    return PACKERS[request.param]


@pytest.fixture(scope="module")
def packed(pack, text):
    return pack(text)


@pytest.fixture
def unpacked(monkeypatch):
    """The length of each piece that is unpacked."""
    lengths = []

    def pieces_of(*arguments):
        for piece, used in packing.pieces_of(*arguments):
            lengths.append(len(piece))
            yield piece, used

    monkeypatch.setattr(source, "pieces_of", pieces_of)
    return lengths


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "formula").write_bytes(content)
        return read_formula(tmp_path / "formula")

    return read


@pytest.mark.parametrize("streams", [1, 3])
def test_a_text_past_the_limit_is_refused_early(read, monkeypatch, unpacked, text, packed, streams):
    monkeypatch.setattr(source, "MAX_BYTES", int(0.9 * streams * len(text)))
    with pytest.raises(InputError, match="past the limit"):
        read(packed * streams)
    assert sum(unpacked) < streams * len(text) / 4


def test_a_text_just_at_the_limit_is_read_whole(read, monkeypatch, text, packed):
    monkeypatch.setattr(source, "MAX_BYTES", len(text))
    assert read(packed + bytes(4)).as_problem() == read(text).as_problem()


def test_a_repeated_block_is_refused_early(read, unpacked, pack):
    with pytest.raises(InputError, match="past the limit"):
        read(pack(HEADER) + pack(b" " * 3_000_000) * 100)
    assert sum(unpacked) < source.MAX_BYTES / 4


@pytest.mark.parametrize("first", [b"p cnf 99999999 1\n", HEADER + b"99999999 0\n"])
def test_the_first_lines_are_refused_before_the_rest_is_unpacked(read, unpacked, pack, text, first):
    with pytest.raises(InputError, match="at most 16,777,216 variables"):
        read(pack(first + text[len(HEADER) : 400_000]))
    assert sum(unpacked) < 200_000


def test_the_header_may_lie_beyond_the_first_lines(read, pack):
    text = b"My formula\n" + b"c a long preamble\n" * 10_000 + b"p cnf 1 1\n-1 0\n"
    assert read(pack(text)).literals.tolist() == [-1, 0]


@pytest.mark.parametrize("length", [0, 1, 2, 3])
def test_a_stream_may_end_just_where_a_piece_does(pack, length):
    part = b"a" * (length * packing.PIECE_BYTES)
    content = pack(part) * 2
    pieces = packing.pieces_of(content, packing.packing_of(content))
    assert b"".join(piece for piece, _ in pieces) == part * 2


def test_a_cut_gzip_file_is_not_taken_for_a_large_one(read, monkeypatch, text):
    monkeypatch.setattr(source, "MAX_BYTES", 10 * len(text))
    monkeypatch.setattr(unpacked_size, "gzip_size", lambda _: 1 << 31)
    with pytest.raises(InputError, match="cannot be unpacked: it is cut off"):
        read(gzip.compress(text, 1)[:-100])


def test_xz_and_gzip_record_their_size_exactly(text):
    parts = [text[:5], b"", text[:200], text[:70_000]]
    xz = b"".join(PACKERS["xz"](part) + bytes(8) for part in parts)
    assert unpacked_size.xz_size(xz) == 70_205
    assert unpacked_size.gzip_size(b"".join(map(gzip.compress, parts))) == 70_205


def test_the_estimate_for_bzip2_is_low_and_close_though_the_blocks_differ(text):
    # Each full block is followed by a short one, as pbzip2 writes them; and one is all a run.
    parts = [text[at : at + 101_000] for at in range(0, len(text), 101_000)] + [b" " * 300_000]
    size = sum(map(len, parts))
    estimate = unpacked_size.bzip2_size(b"".join(map(PACKERS["bzip2"], parts)), len(text) - 50_000)
    assert 0.7 * size < estimate <= size
