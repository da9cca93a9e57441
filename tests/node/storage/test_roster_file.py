"""The roster on disk."""

import asyncio
import stat
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

from treeswarm.node.storage import roster_file
from treeswarm.node.storage.file_format import encode_file
from treeswarm.node.storage.roster_file import RosterFile
from treeswarm.p2p.protocol.loans import Credit, Invitation

FIXTURE = Path(__file__).parents[2] / "fixtures/v2/version-1.roster"
SECRET = bytes(range(20))
ROWS = (
    Invitation(b"c" * 32, "class", 1_800_000_000.0),
    Invitation(b"f" * 32, "forum", 0.0, True, {"a" * 16: 1}),
    Credit("1" * 16, b"c" * 32, "alder", {"a" * 16: 5400.0, "b" * 16: 1800.0}),
    Credit("2" * 16, b"f" * 32, "cedar", {"a" * 16: 60.0}, "3" * 16),
)


def save(file):
    file.is_stale = True
    asyncio.run(file.save(lambda: ROWS))


def test_version_1_opens():
    assert roster_file.decode(SECRET, FIXTURE.read_bytes()) == ROWS


def test_under_another_secret_the_invites_are_revoked_and_the_credit_stays():
    rows = roster_file.decode(bytes(20), FIXTURE.read_bytes())
    assert rows == (replace(ROWS[0], is_revoked=True), *ROWS[1:])


@pytest.mark.skipif(sys.platform == "win32", reason="it has no modes")
def test_only_its_owner_can_read_it_and_it_holds_no_secret(tmp_path):
    save(RosterFile(tmp_path, SECRET))

    assert stat.S_IMODE((tmp_path / "roster").stat().st_mode) == 0o600
    assert SECRET not in (tmp_path / "roster").read_bytes()


def test_a_damaged_file_is_kept_beside_the_new_one(tmp_path):
    damaged = FIXTURE.read_bytes().replace(b"alder", b"elder")
    (tmp_path / "roster").write_bytes(damaged)
    file = RosterFile(tmp_path, SECRET)

    assert file.load() == ()
    save(file)

    assert (tmp_path / "roster.damaged").read_bytes() == damaged
    assert file.load() == ROWS


def test_a_later_versions_file_is_left_as_it_is(tmp_path):
    later = encode_file(roster_file.MAGIC, roster_file.VERSION + 1, b"")
    (tmp_path / "roster").write_bytes(later)
    file = RosterFile(tmp_path, SECRET)

    assert file.load() == ()
    save(file)

    assert "later treeswarm" in file.trouble
    assert (tmp_path / "roster").read_bytes() == later


def test_a_save_that_failed_is_made_by_the_next(tmp_path):
    file = RosterFile(tmp_path / "gone", SECRET)
    save(file)
    assert file.trouble
    (tmp_path / "gone").mkdir()

    asyncio.run(file.save(lambda: ROWS))

    assert (file.trouble, file.load()) == (None, ROWS)
