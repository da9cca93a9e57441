"""Who may take a folder, where `flock` is missing or does not reach every host."""

import contextlib
import errno
import os
import shutil

import pytest

from treeswarm.kernels.jit import cache
from treeswarm.node.errors import NodeError
from treeswarm.node.listing.file import File, LockedError
from treeswarm.node.storage import claims
from treeswarm.node.storage.state_dir import owning, write_durably
from treeswarm.node.system.mounts import Mount
from treeswarm.node.system.process_ids import ProcessId

fcntl = pytest.importorskip("fcntl")
ME = ProcessId("elm", "machine", "boot", "1", os.getpid(), ProcessId.own().started)


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_flock(request, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(request.param))


def take(folder):
    try:
        with owning(folder, "taken"):
            return "free"
    except NodeError as error:
        return "doubtful" if f"delete {folder / 'owner'}" in str(error) else str(error)


def test_without_flock_a_folder_has_one_owner_at_a_time(tmp_path, no_flock):
    with owning(tmp_path, "taken"):
        assert take(tmp_path) == "taken"
    assert take(tmp_path) == "free"
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not ME.started, reason="the system does not say when a process began")
@pytest.mark.parametrize(
    ("differences", "theirs", "ours", "outcome"),
    [
        ({}, "none", "all", "taken"),
        ({}, "all", "none", "taken"),
        ({"started": "1"}, "none", "none", "free"),  # Its number is another's now.
        ({"boot": "earlier"}, "none", "none", "free"),
        ({"host": "oak", "boot": "other"}, "none", "all", "doubtful"),
        ({"host": "oak", "boot": "other"}, "all", "none", "doubtful"),
        ({"host": "oak", "boot": "other"}, "host", "host", "doubtful"),
        ({"host": "oak", "boot": "other"}, "all", "all", "free"),
        ({"machine": "namesake", "boot": "other"}, "none", "none", "doubtful"),
        ({"namespace": "2"}, "none", "none", "doubtful"),
        ({"namespace": "2"}, "host", "host", "free"),
    ],
)
def test_a_claim_is_taken_over_only_if_its_owner_has_surely_ended(
    tmp_path, monkeypatch, differences, theirs, ours, outcome
):
    monkeypatch.setattr(ProcessId, "own", lambda: ME._replace(**differences))
    with claims.claiming(tmp_path / "owner", theirs):
        monkeypatch.setattr(ProcessId, "own", lambda: ME)
        monkeypatch.setattr(claims, "reach_of", lambda *_: ours)
        assert take(tmp_path) == outcome


@pytest.mark.parametrize(
    ("name", "outcome"),
    [("1+elm,machine,earlier,1,77,5+none+9+0a1b2c3d", "free"), ("2+whatever", "doubtful")],
)
def test_a_claim_of_version_1_is_read_and_a_later_one_is_left(tmp_path, monkeypatch, name, outcome):
    monkeypatch.setattr(ProcessId, "own", lambda: ME)
    (tmp_path / "owner").mkdir()
    (tmp_path / "owner" / name).touch()
    assert take(tmp_path) == outcome


@pytest.mark.skipif(not ME.started, reason="the system does not say when a process began")
def test_a_copy_of_a_folder_in_use_is_free_but_deleting_the_lock_frees_nothing(tmp_path):
    with owning(tmp_path / "used", "taken"):
        assert take(shutil.copytree(tmp_path / "used", tmp_path / "copy")) == "free"
        (tmp_path / "used" / "lock").unlink()
        assert take(tmp_path / "used") == "taken"


def test_one_whose_lock_file_was_deleted_leaves_the_claim_of_the_next(tmp_path, monkeypatch):
    def overtake(*_):
        monkeypatch.setattr(claims, "reach_of", lambda *_: "all")
        (tmp_path / "lock").unlink()
        monkeypatch.setattr(ProcessId, "own", lambda: ME._replace(host="oak", boot="other"))
        winner.enter_context(owning(tmp_path, "taken"))
        monkeypatch.setattr(ProcessId, "own", lambda: ME)
        return "all"

    monkeypatch.setattr(claims, "reach_of", overtake)  # It is asked between the lock and the claim.
    with contextlib.ExitStack() as winner:
        assert take(tmp_path) == "taken"
        monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
        monkeypatch.setattr(claims, "reach_of", lambda *_: "none")
        assert take(tmp_path) == "doubtful"


def test_mounts_that_keep_their_locks_to_one_host_are_known():
    rows = ["nfs nolock", "nfs4 local_lock=all", "lustre localflock", "cifs nobrl", "fuse.sshfs rw"]
    others = ["nfs4 local_lock=none", "lustre flock", "ext4 rw", "fuseblk rw"]
    for row in rows + others:
        kind, option = row.split()
        assert Mount(kind, frozenset({option})).keeps_locks_to_host == (row in rows)


def test_without_flock_a_listing_has_one_writer(tmp_path, no_flock):
    first = File(tmp_path / "lines", None, fresh=True)
    first.append(b"a line\n")
    with pytest.raises(LockedError):
        File(tmp_path / "lines", None, fresh=True)
    assert (tmp_path / "lines").read_bytes() == b"a line\n"
    first.close()
    assert [path.name for path in tmp_path.iterdir()] == ["lines"]


def test_without_flock_no_leftover_lock_makes_the_cache_wait(tmp_path, no_flock, monkeypatch):
    monkeypatch.setenv("TREESWARM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "LOCK_PATIENCE_S", 1e9)
    (tmp_path / "table.lock").write_text("77\noak\n")
    assert cache.cached("table", lambda: b"built") == cache.cached("table", bytes) == b"built"


def test_a_folder_that_cannot_be_synced_is_no_failure_but_a_failing_disk_is(tmp_path, monkeypatch):
    def on_folders(number):
        fail = failing(number)
        return lambda file: os.path.samestat(os.fstat(file), tmp_path.stat()) and fail()

    monkeypatch.setattr(os, "fsync", on_folders(errno.EINVAL))
    write_durably(tmp_path / "file", b"content")
    assert (tmp_path / "file").read_bytes() == b"content"
    monkeypatch.setattr(os, "fsync", on_folders(errno.EIO))
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        write_durably(tmp_path / "file", b"content")
