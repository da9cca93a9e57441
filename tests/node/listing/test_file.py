"""Whatever others do to a listing: it is whole or not done, and their file is not cut."""

import os
import shutil
from pathlib import Path

import pytest

from treeswarm.kernels.contract import InputError
from treeswarm.node.listing.bookmark import read_bookmark
from treeswarm.node.listing.file import ChangedError, File, LockedError
from treeswarm.p2p.index import END
from treeswarm.p2p.ledger import Segment
from treeswarm.p2p.protocol.records import JobControl, JobUpdate

FIXTURES = Path(__file__).parents[2] / "fixtures"
LINES = b"".join(b"%d\n" % number for number in range(3_000))  # Well past 4 kB.


def written(end):
    return JobUpdate("0" * 16, JobControl(), ledgers_by_author={"": (Segment("", end, (1,)),)})


HALF, ALL = written("1"), written(END)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def opened(out, fresh=False, job="job"):
    return File(out, out.with_name(f"{job}.listing"), fresh)


def half_written(out):
    file = opened(out)
    file.sync(file.append(LINES), HALF)
    return file


def crash(file):
    file._file.close()


def replace(out):
    shutil.copy(out, out.with_name("copy"))
    out.with_name("copy").replace(out)


def add(out):
    with out.open("ab") as file:
        file.write(b"a note\n")


def edit(out):
    with out.open("r+b") as file:
        file.write(b"x")


def shorten(out):
    os.truncate(out, 100)


def empty(out):
    os.truncate(out, 0)


def content(out):
    return out.read_bytes() if out.exists() else None


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (replace, "replaced"),
        (Path.unlink, "removed"),
        (empty, "emptied"),
        (shorten, "cut short"),
        (add, "added to"),
        (edit, "edited"),
    ],
)
def test_a_changed_file_never_gets_the_root_and_is_left_as_it_is(out, change, word):
    file = half_written(out)
    mark = file.append(b"last\n")
    change(out)
    theirs = content(out)

    with pytest.raises(ChangedError, match=f"{word}.*--fresh"):
        file.sync(mark, ALL if change is edit else HALF)
    file.close()

    assert content(out) == theirs
    assert not read_bookmark(out.with_name("job.listing")).is_finished
    if theirs:
        with pytest.raises(InputError, match="--fresh"):
            opened(out)


def test_a_link_is_followed_and_must_keep_its_target(out, tmp_path):
    out.symlink_to(tmp_path / "first")
    file = half_written(out)
    shutil.copy(tmp_path / "first", tmp_path / "second")
    out.unlink()
    out.symlink_to(tmp_path / "second")

    with pytest.raises(ChangedError, match="replaced"):
        file.sync(file.append(b"last\n"), ALL)
    file.close()

    assert (tmp_path / "second").read_bytes() == LINES


@pytest.mark.parametrize("change", [add, edit, shorten])
@pytest.mark.parametrize("state", [HALF, ALL], ids=["stopped", "finished"])
def test_a_file_that_changed_meanwhile_is_overwritten_only_with_fresh(out, change, state):
    file = opened(out)
    file.sync(file.append(LINES), state)
    file.close()
    change(out)
    theirs = out.read_bytes()

    with pytest.raises(InputError, match="--fresh"):
        opened(out)
    assert out.read_bytes() == theirs

    opened(out, fresh=True).close()
    assert out.read_bytes() == b""


@pytest.mark.parametrize("change", [Path.unlink, empty])
def test_a_missing_or_empty_file_starts_again(out, change):
    half_written(out).close()
    change(out)

    file = opened(out)
    file.close()

    assert (file.saved, out.read_bytes()) == (None, b"")


def test_a_crash_loses_only_what_was_not_synced_however_often(out):
    crash(half_written(out))
    for _ in range(2):
        file = opened(out)
        file.append(b"half a li")
        crash(file)

    file = opened(out)
    file.sync(file.append(b"last\n"), ALL)
    file.close()

    assert (file.saved, out.read_bytes()) == (HALF, LINES + b"last\n")


def test_before_the_first_sync_a_file_is_known_by_its_first_bytes(out):
    for _ in range(2):
        file = opened(out)
        assert out.read_bytes() == b""
        file.append(LINES)
        crash(file)
    out.write_bytes(b"someone else's\n")

    with pytest.raises(InputError, match="--fresh"):
        opened(out)
    assert out.read_bytes() == b"someone else's\n"


def test_another_listing_that_begins_alike_is_not_taken_for_a_crashs_tail(out):
    out.touch()
    try:
        os.setxattr(out, "user.test", b"")
    except (OSError, AttributeError):
        pytest.skip("files have no extended attributes here")
    crash(half_written(out))
    other = opened(out, job="other")
    other.sync(other.append(LINES + b"more\n"), ALL)
    other.close()

    with pytest.raises(InputError, match="--fresh"):
        opened(out)
    assert out.read_bytes() == LINES + b"more\n"


def test_neither_a_lock_nor_a_damaged_bookmark_costs_the_file(out):
    file = half_written(out)
    with pytest.raises(LockedError):
        opened(out, fresh=True)
    file.close()
    out.with_name("job.listing").write_bytes(b"noise")

    with pytest.raises(InputError, match=r"damaged.*--fresh"):
        opened(out)
    assert out.read_bytes() == LINES


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_bookmark_of_each_version_knows_its_file_and_no_other(out, version):
    lines = (FIXTURES / version / "listing/sequences.txt").read_bytes()
    shutil.copy(FIXTURES / version / "listing/stopped.listing", out.with_name("job.listing"))
    out.write_bytes(lines[:-1] + b"?")
    with pytest.raises(InputError, match="--fresh"):
        opened(out)
    out.write_bytes(lines + b"half a li")

    file = opened(out)
    file.sync(file.append(b"last\n"), ALL)
    file.close()

    (segment,) = file.saved.ledgers_by_author[""]
    assert sum(segment.results) == lines.count(b"\n")
    assert out.read_bytes() == lines + b"last\n"
