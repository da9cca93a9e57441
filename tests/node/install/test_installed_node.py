"""Real nodes, installed in a crontab whose lines the tests run."""

import json

import pytest

from tests.node.install.machine import CRONTAB, Machine, end_nodes_in
from treeswarm.node.control.client import ask

pytestmark = pytest.mark.slow
RETRY = "*/5 * * * *"


@pytest.fixture
def machine(lab):
    machine = Machine(lab)
    machine.provide("crontab", CRONTAB)
    yield machine
    end_nodes_in(lab.folder)


def test_it_takes_a_node_over_and_comes_back_after_a_crash_but_not_after_a_stop(machine):
    machine.node("start", "--detach", "--workers", 3, "--name", "bench")
    done = machine.node("install", "--nice", 5, "--hours", "Mon-Sun")
    assert "ts1-" not in done.stdout + done.stderr
    assert (machine.own_peer()["name"], machine.own_peer()["workers"]) == ("bench", 3)

    assert ask(machine.state / "node", "options") == ["--workers=3", "--nice=5"]

    end_nodes_in(machine.lab.folder)
    machine.wait_until_no_node_runs()
    machine.run_cron_line(RETRY)
    assert machine.own_peer()["workers"] == 3

    machine.node("stop")
    machine.wait_until_no_node_runs()
    machine.run_cron_line(RETRY)
    assert not machine.nodes()
    machine.run_cron_line("@reboot")
    assert machine.own_peer()["workers"] == 3

    machine.node("uninstall")
    assert (machine.table.read_text(), machine.nodes()) == ("", [])


def test_an_installation_that_fails_leaves_the_earlier_one_running(machine):
    (settings := machine.lab.folder / "node.toml").write_text("workers = 2")
    machine.node("install", "--config", settings)
    table = machine.table.read_text()
    assert "absent.py" in machine.node("install", "--load", "absent.py", status=2).stderr
    assert (machine.table.read_text(), machine.own_peer()["workers"]) == (table, 2)


def test_another_host_leaves_the_folder_alone(machine):
    machine.node("install", "--workers", 0)
    machine.node("stop")
    machine.wait_until_no_node_runs()
    record = machine.state / "node" / "service.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"host": "elsewhere"}))
    machine.run_cron_line("@reboot")
    assert not machine.nodes()
    assert "is installed on elsewhere" in machine.node("install", status=2).stderr


def test_a_revoked_volunteer_is_not_started_again(machine, lab):
    member = lab.node("member")
    invite = member.command("node", "invite", "--role", "volunteer", "--label", "all").strip()
    machine.node("install", invite, "--workers", 1)
    assert "ts2-" not in machine.table.read_text()
    assert ask(machine.state / "node", "options") == ["--workers=1"]
    member.command("revoke", "all")
    machine.wait_until_no_node_runs()
    log = (machine.state / "node" / "node.log").read_text()
    machine.run_cron_line(RETRY)
    assert (machine.state / "node" / "node.log").read_text() == log
    # systemd and launchd go by the status.
    assert "revoked" in machine.node("start", "--service=boot").stderr
    assert "revoked" in machine.node("start", "--detach", status=1).stderr


def test_a_crontab_that_cannot_be_written_leaves_nothing_installed(machine):
    machine.provide("crontab", f'[ "$1" = - ] && echo "disk full" >&2 && exit 1\n{CRONTAB}')
    assert "disk full. The node is not running" in machine.node("install", status=1).stderr
    assert not (machine.state / "node" / "service.json").exists()
