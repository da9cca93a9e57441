"""`treeswarm lab` against a real sshd, whose hosts all share one home."""

import contextlib
import json
import re
import shutil
import socket
import sysconfig
from pathlib import Path

import psutil
import pytest

from bench import sshd
from tests.node.install.machine import CRONTAB
from tests.node.lab import ENDLESS_JOB, LONG_COUNT, LONG_JOB, wait_for
from treeswarm.node.control.client import ask
from treeswarm.node.errors import NodeError
from treeswarm.node.lab import distribution

pytestmark = [pytest.mark.lab, pytest.mark.skipif(not sshd.SSHD, reason="needs sshd")]


class Site:
    def __init__(self, lab, server):
        self.lab, self.server = lab, server
        self.state, self.hosts = lab.folder / "keeper", lab.folder / "hosts.txt"
        lab.environment |= {"PATH": server.path, "TREESWARM_STATE": str(self.state)}
        self.at_login("echo 'Welcome to the lab'; printf 'no newline'; echo 'Be nice' >&2")

    def at_login(self, commands):
        with self.server.login.open("a") as script:
            script.write(commands + "\n")

    def configure(self, text):
        self.server.config.write_text(text + "\n" + self.server.config.read_text())

    def run(self, action, *options, status=0):
        """The last line that was shown for each host."""
        done = self.lab.treeswarm("lab", action, self.hosts, *options)
        assert done.returncode == status, done.stderr
        self.output = done.stdout + done.stderr
        return dict(re.findall(r"^(\S+)  +(.*)$", done.stderr, re.MULTILINE))

    def workers(self):
        peers = ask(self.state / "node", "status")["peers"][1:]
        return {peer["name"]: peer["workers"] for peer in peers}

    def folders(self):
        return [path.parent for path in self.server.home.rglob("lab.json")]

    def copies(self):
        return list(self.server.home.glob(".local/share/treeswarm/lab/*/*/complete"))

    def install_offline(self):
        """The hosts' pip finds the dependencies installed, and has no index to ask."""
        packages = self.lab.folder / "packages"
        packages.mkdir()
        for each in Path(sysconfig.get_path("purelib")).iterdir():
            if "treeswarm" not in each.name and not each.name.startswith("pip"):
                (packages / each.name).symlink_to(each)
        self.at_login(f"export PYTHONPATH={packages} PIP_NO_INDEX=1")

    def use_another_version(self, name, requirement=None):
        root = self.lab.folder / name
        for file, content in distribution.package_files().items():
            (root / file).parent.mkdir(parents=True, exist_ok=True)
            (root / file).write_bytes(content)
        (root / "treeswarm" / f"{name}.py").write_text("")
        project = Path("pyproject.toml").read_text()
        if requirement:
            project = project.replace("dependencies = [", f'dependencies = ["{requirement}",', 1)
        (root / "pyproject.toml").write_text(project)
        self.lab.environment["PYTHONPATH"] = str(root)
        self.lab.program = [self.lab.program[0], "-P", "-m", "treeswarm"]

    def close(self):
        for control in list(self.lab.folder.rglob("control.json")):
            with contextlib.suppress(NodeError):
                ask(control.parent, "stop")
        wait_for(lambda: not any(self.lab.folder.rglob("control.json")))


@pytest.fixture
def site(lab):
    with sshd.serving(lab.folder / "sshd", "MaxStartups 2") as server:
        site = Site(lab, server)
        yield site
        site.close()


def test_hosts_join_and_leave_and_each_command_can_be_repeated(site):
    site.configure("Host cedar\n    ProxyJump gate")
    site.hosts.write_text("alder\nbirch workers=2  # the big one\ncedar\n")

    assert set(site.run("up", "--workers", 1).values()) == {"joined"}
    assert site.workers() == {"alder": 1, "birch": 2, "cedar": 1}
    assert (len(site.folders()), site.copies()) == (3, [])

    invite = ask(site.state / "node", "invite")[:40]
    assert invite not in site.output
    for process in psutil.process_iter(["cmdline"]):
        assert invite not in " ".join(process.info["cmdline"] or ())
    for path in (site.lab.folder / "sshd").rglob("*"):
        assert not path.is_file() or invite.encode() not in path.read_bytes(), path

    assert set(site.run("up", "--workers", 1).values()) == {"already up"}
    assert set(site.run("upgrade").values()) == {"up to date"}
    assert set(site.run("down").values()) == {"stopped"}
    wait_for(lambda: not site.workers())
    assert set(site.run("down").values()) == {"already stopped"}
    assert all((folder / "node" / "swarm.json").exists() for folder in site.folders())


def test_each_failure_is_named_with_its_cause_and_the_rest_join(site):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        site.configure(
            f"Host off\n    Port {closed.getsockname()[1]}\n"
            "Host stranger\n    HostKeyAlias unknown\n"
            "Host locked\n    PubkeyAuthentication no"
        )
        site.hosts.write_text("off\nstranger\nlocked\nfull state=/dev/null/x\nalder\n")
        lines = site.run("up", "--workers", 0, status=1)

    assert "Connection refused" in lines["off"]
    assert "Host key verification failed. Run `ssh stranger` once" in lines["stranger"]
    assert "Permission denied" in lines["locked"]
    assert "ssh-copy-id locked" in lines["locked"]
    assert "Not a directory" in lines["full"]
    assert site.output.endswith("error: 4 of 5 failed: off, stranger, locked, full\n")
    assert list(site.workers()) == ["alder"]


def test_a_running_swarm_is_upgraded_with_one_installation_and_keeps_its_work(site):
    site.install_offline()
    site.hosts.write_text("alder\nbirch\n")
    site.run("up", "--workers", 1)
    job = site.lab.treeswarm("submit", *LONG_JOB).stdout.strip()

    site.use_another_version("broken", requirement="treeswarm-test-absent")
    site.hosts.write_text("alder\n")
    assert "treeswarm-test-absent" in site.run("upgrade", "--copy", status=1)["alder"]
    assert (site.workers(), site.copies()) == ({"alder": 1, "birch": 1}, [])

    site.use_another_version("later")
    site.hosts.write_text("alder\nbirch\n")
    assert set(site.run("upgrade", "--copy").values()) == {"upgraded"}
    assert site.output.count("  installing") == 1
    assert site.workers() == {"alder": 1, "birch": 1}
    (copy,) = site.copies()
    for folder in site.folders():
        assert json.loads((folder / "lab.json").read_text())["words"][0].startswith(
            str(copy.parent)
        )
    assert site.lab.json("result", job, "--wait")["result"]["count"] == LONG_COUNT


def test_a_restart_keeps_what_the_owner_chose_and_a_failed_one_is_undone(site):
    site.hosts.write_text("alder\n")
    site.run("up", "--workers", 1)
    (folder,) = site.folders()
    site.lab.treeswarm("node", "stop", "--state", folder)
    site.lab.treeswarm("node", "start", "--detach", "--workers", 3, "--state", folder)
    site.lab.treeswarm("node", "pause", "--state", folder)

    assert site.run("upgrade") == {"alder": "upgraded"}
    cause = site.run("upgrade", "--load", site.lab.folder / "absent.py", status=1)["alder"]

    assert "absent.py" in cause
    assert "runs again as before" in cause
    own = ask(folder / "node", "status")["peers"][0]
    assert (own["name"], own["workers"], own["state"]) == ("alder", 3, "paused")


def test_a_job_under_way_loses_nothing_and_stays_out_of_a_later_swarm(site):
    site.hosts.write_text("alder\n")
    site.run("up", "--workers", 1, "--nice", 0)
    site.lab.treeswarm("submit", *ENDLESS_JOB)
    (folder,) = site.folders()

    def progress():
        return sum(job["progress"] for job in ask(folder / "node", "status")["jobs"])

    before = wait_for(progress)
    assert site.run("upgrade", "--workers", 0) == {"alder": "restarted"}
    assert progress() >= before

    assert site.run("down") == {"alder": "stopped"}
    assert f"stay in {folder}" in site.run("up", "--state", site.lab.folder / "later")["alder"]
    assert ask(site.lab.folder / "later" / "node", "status")["jobs"] == []


def test_a_service_is_installed_upgraded_and_removed(site):
    (mocks := site.server.home / "bin").mkdir()
    for name, script in {"crontab": CRONTAB, "systemctl": "exit 1", "launchctl": "exit 1"}.items():
        (mocks / name).write_text(f"#!/bin/sh\n{script}")
        (mocks / name).chmod(0o755)
    site.at_login(f"export PATH={mocks}:$PATH")
    site.hosts.write_text("alder\n")
    table = site.server.home / "crontab"

    site.run("up", "--install", "--workers", 1, "--nice", 5)
    assert site.run("upgrade", "--workers", 2) == {"alder": "restarted"}
    assert {"@reboot", "--workers=2", "--nice=5"} <= set(table.read_text().split())
    assert site.workers() == {"alder": 2}

    site.run("down")
    assert table.read_text() == ""
    wait_for(lambda: not site.workers())


@pytest.mark.parametrize("shell", ["tcsh", "fish"])
def test_the_login_shell_may_be_any(site, shell):
    if not (program := shutil.which(shell)):
        pytest.skip(f"needs {shell}")
    site.at_login(f'exec {program} -c "$SSH_ORIGINAL_COMMAND"')
    site.hosts.write_text("alder\n")

    assert site.run("down") == {"alder": "`lab up` has started no node here"}
