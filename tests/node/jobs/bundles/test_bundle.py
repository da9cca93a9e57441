"""The format of a bundle, whose bytes anyone may have made."""

import tracemalloc
import zlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from treeswarm.node.jobs.bundles import bundle as bundles
from treeswarm.node.jobs.bundles.bundle import MAGIC, Bundle, File, decode, encode
from treeswarm.node.jobs.traits import Traits
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError

FIXTURE = Path(__file__).parents[3] / "fixtures/v2/subsets.bundle"
SAMPLE = Bundle(
    "subsets",
    Traits(1 << 40, False, False, False, "ab" * 16),
    "Subsets",
    File("my search.py", "import helper\n"),
    (File("helper.py", "SIZE = 3  # Größe\n"), File("rules/__init__.py", "")),
)


def wrapped(body):
    return MAGIC + b"\1" + zlib.compress(body)


def test_the_stored_sample_opens():
    assert decode(FIXTURE.read_bytes()) == decode(encode(SAMPLE)) == SAMPLE


@pytest.mark.parametrize(
    "name",
    [
        *("../x.py", "/etc/x.py", "a/../../x.py", "a//x.py", "./x.py", "a\\x.py", "C:x.py"),
        *("x.so", "x.pyc", "x.pth", ".py", "", "x\0.py", "x.py\n", "nul.py", "é" * 200 + ".py"),
    ],
)
def test_a_name_that_escapes_or_is_not_of_source_is_refused(name):
    for change in ({"home": File(name, "")}, {"modules": (File(name, ""),)}):
        with pytest.raises(MalformedError):
            decode(wrapped(codec.pack(replace(SAMPLE, **change))))


@pytest.mark.parametrize(
    "names",
    [("a.py", "a.py"), ("a.py", "A.py"), ("a.py", "a/__init__.py"), ("\xe9.py", "e\u0301.py")],
)
def test_two_files_for_one_name_are_refused(names):
    with pytest.raises(MalformedError, match="two of its files"):
        encode(replace(SAMPLE, modules=tuple(File(name, "") for name in names)))


def test_a_bomb_is_refused_before_it_is_inflated():
    bomb = wrapped(bytes(8 * bundles.MAX_UNPACKED_BYTES))
    tracemalloc.start()
    try:
        with pytest.raises(MalformedError, match="past the limit"):
            decode(bomb)
        assert tracemalloc.get_traced_memory()[1] < 4 * bundles.MAX_UNPACKED_BYTES
    finally:
        tracemalloc.stop()


def test_a_later_version_says_so_and_nothing_may_be_cut_off_or_added():
    content = encode(SAMPLE)
    with pytest.raises(bundles.LaterBundleError):
        decode(content.replace(MAGIC + b"\1", MAGIC + b"\2"))
    for damaged in [content + b"\0", *(content[:length] for length in range(len(content)))]:
        with pytest.raises(MalformedError):
            decode(damaged)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.data())
def test_any_change_gives_an_error_or_files_that_stay_in_their_folder(data):
    body = bytearray(codec.pack(SAMPLE))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(body) - 1))
        byte = data.draw(st.sampled_from(b"./\\\0\x91\xdd\xc7") | st.integers(0, 255))
        body[at : at + data.draw(st.sampled_from([1, 1, 1, 0, 2]))] = [byte]
    try:
        bundle = decode(wrapped(body))
    except MalformedError:
        return
    for path in (Path(each.name) for each in bundle.files):
        assert not path.is_absolute()
        assert ".." not in path.parts
        assert path.suffix.lower() == ".py"
