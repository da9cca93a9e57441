"""The parts of `treeswarm lab` that need no sshd."""

import asyncio
import io
import os
import socket
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

import pytest

from treeswarm.node.lab import distribution, inviter, ssh
from treeswarm.node.lab.agent import actions, locking, placement
from treeswarm.node.lab.agent.channel import HostError
from treeswarm.node.lab.hosts_file import Host
from treeswarm.node.storage.state_dir import StateFolder

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the hosts are Unix machines")


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)


def test_the_wheel_holds_the_version_that_runs(tmp_path):
    files = distribution.package_files()
    zipfile.ZipFile(io.BytesIO(distribution.wheel(files)[1])).extractall(tmp_path)

    assert distribution.package_files(tmp_path / "treeswarm") == files
    assert "treeswarm/p2p/index.py" in files
    (installed,) = metadata.distributions(path=[str(tmp_path)])
    assert any(each.startswith("numba") for each in installed.requires)
    assert installed.entry_points["treeswarm"].load().__name__ == "main"
    edited = files | {"treeswarm/p2p/index.py": b""}
    assert distribution.fingerprint(edited) != distribution.fingerprint(files)


def test_lines_that_reach_one_machine_each_keep_a_folder_of_their_own():
    entries = ["alder", "ssh://alder:22", "alder_22", "ann@alder"]
    with ThreadPoolExecutor(4) as pool:
        folders = list(pool.map(lambda entry: placement.claim(entry, "swarm", None), entries))

    assert len(set(folders)) == 4
    assert StateFolder.chosen(None).root in folders
    assert [placement.folder_of(entry) for entry in entries] == folders


def test_a_folder_that_another_swarm_uses_is_left_alone():
    default = StateFolder.chosen(None)
    default.node.mkdir(parents=True)
    (default.node / "swarm.json").write_text('{"secret": "AAAA"}')

    assert placement.claim("alder", "another", None) != default.root
    assert placement.claim("birch", placement.swarm_in(default.root), None) == default.root


def test_the_first_version_of_the_record_is_read():
    folder = Path(__file__).parents[2] / "fixtures" / "v2"
    record = placement.read_record(folder)
    assert (record.entry, record.settings["workers"]) == ("alder", ["--workers", "4"])


def test_accepting_code_anew_does_not_keep_it_unconfined():
    confined = {"accept_code": ["--accept-code"]}
    before = confined | {"unconfined": ["--unconfined"], "workers": ["--workers", "2"]}
    assert actions.changed(before, confined) == confined | {"workers": ["--workers", "2"]}


def test_an_abandoned_lock_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "ABANDONED_S", 0)
    (lock := tmp_path / "lock").mkdir()
    waits = []

    with locking.locked(lock, lambda: waits.append(True)):
        assert lock.exists()

    assert (waits, lock.exists()) == ([True], False)


def test_a_host_that_cannot_reach_a_node_on_loopback_says_what_to_type(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        given = {"invite": "", "swarm": "", "host": "desk", "folder": ""}
        monkeypatch.setattr(actions, "ask", lambda _: given | {"loopback": [closed.getsockname()]})
        with pytest.raises(HostError, match=r"on desk.*--listen 0\.0\.0\.0:7470"):
            actions.up(None)


@pytest.mark.parametrize(
    ("configured", "listen"),
    [
        ("hostname 127.0.0.1", None),
        ("hostname alder.example", "0.0.0.0:7470"),
        ("hostname localhost\nproxyjump gate", "0.0.0.0:7470"),
    ],
)
def test_a_new_node_is_opened_only_for_other_machines(tmp_path, monkeypatch, configured, listen):
    replace_ssh(tmp_path, monkeypatch, f"echo '{configured}'")
    starts = []
    monkeypatch.setattr(inviter, "_start", lambda _, where: starts.append(where))

    inviter.start_if_missing(StateFolder(tmp_path), [Host("a", "a", "a", None, {})], None)

    assert starts == [listen]


def replace_ssh(tmp_path, monkeypatch, script):
    (tmp_path / "ssh").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")


def first_message(tmp_path, monkeypatch, script):
    replace_ssh(tmp_path, monkeypatch, script)
    monkeypatch.setattr(ssh.random, "uniform", lambda *_: 0)

    async def receive():
        async with ssh.Connector().connect("alder") as connection:
            return await connection.receive()

    return asyncio.run(receive())


def test_the_agent_starts_after_a_dropped_login_and_behind_a_banner(tmp_path, monkeypatch):
    script = """mkdir ~/tried && { echo kex_exchange_identification: reset >&2; exit 255; }
        printf 'Welcome'; exec sh"""
    assert first_message(tmp_path, monkeypatch, script) == ("order", None)


def test_a_refusal_at_a_jump_host_is_reported_with_a_hint(tmp_path, monkeypatch):
    script = """echo 'Authorised use only
ann@gate: Permission denied (publickey).
kex_exchange_identification: Connection closed by remote host
Connection closed by UNKNOWN port 65535' >&2; exit 255"""
    with pytest.raises(HostError, match=r"^ann@gate: Permission denied \(publickey\).*ssh-add"):
        first_message(tmp_path, monkeypatch, script)
