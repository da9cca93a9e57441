"""What is written for each service manager says the very command that was meant."""

import json
import os
import plistlib
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.node.install.machine import AWKWARD, CRONTAB, Machine
from tests.node.lab import wait_for
from treeswarm.kernels.contract import InputError
from treeswarm.node.errors import NodeError
from treeswarm.node.install import cron, launchd, systemd, task_scheduler
from treeswarm.node.install.manager import Service
from treeswarm.node.storage import service_file

START = ["-P", "-m", "treeswarm", "node", "start", "--service=boot", "--state", AWKWARD]


@pytest.fixture
def service(tmp_path):
    """Its Python is a script that notes how it was called."""
    program = tmp_path / AWKWARD / "python"
    program.parent.mkdir()
    program.write_text(f"""#!/bin/sh\nprintf '%s\\n' "$PYTHONPATH" "$@" > {tmp_path}/draft
/bin/mv {tmp_path}/draft {tmp_path}/called""")
    program.chmod(0o755)
    return Service(
        "treeswarm-h-1", "h", str(program), ("--state", AWKWARD), {"PYTHONPATH": AWKWARD}
    )


@pytest.fixture
def machine(lab, monkeypatch):
    machine = Machine(lab)
    for name in "HOME", "PATH", "XDG_CONFIG_HOME":
        monkeypatch.setenv(name, lab.environment[name])
    return machine


@pytest.mark.parametrize("percent", ["%", "\\%"], ids=["vixie", "busybox"])
def test_a_cron_line_passes_each_word_on_as_it_is(service, tmp_path, percent):
    command = cron.lines_for(service)[0].removeprefix("@reboot")
    assert "%" not in command.replace("\\%", "")
    subprocess.run(["/bin/sh", "-c", command.replace("\\%", percent)], check=True)
    assert (tmp_path / "called").read_text().splitlines() == [AWKWARD, *START, "--detach"]


def test_the_other_lines_of_a_crontab_stay_byte_for_byte(service, machine):
    machine.provide("crontab", CRONTAB)
    own = b"MAILTO=me\n\n# caf\xe9\n0 3 * * * backup # treeswarm-h-12\n"
    machine.table.write_bytes(own)
    for _ in range(2):
        cron.Cron().install(service)
    assert machine.table.read_bytes() == own + "\n".join([*cron.lines_for(service), ""]).encode()
    assert [cron.Cron().uninstall(service.name) for _ in range(2)] == [True, False]
    assert machine.table.read_bytes() == own


def test_a_crontab_that_cannot_be_read_is_not_replaced(service, machine):
    machine.provide("crontab", f'[ "$1" = -l ] && echo "I/O error" >&2 && exit 1\n{CRONTAB}')
    with pytest.raises(NodeError, match="I/O error"):
        cron.Cron().install(service)
    assert not machine.table.exists()


def test_a_unit_is_enabled_and_started_and_a_refusal_to_linger_is_explained(service, machine):
    machine.provide("systemctl", 'echo "$2" >> "$HOME/calls"')
    machine.provide("loginctl", "echo Access denied >&2; exit 1")
    told = systemd.Systemd().install(service)
    assert (machine.home / "calls").read_text().split() == ["daemon-reload", "enable", "restart"]
    assert "(Access denied)" in told
    assert "--manager cron" in told
    assert [systemd.Systemd().uninstall(service.name) for _ in range(2)] == [True, False]
    assert not list(machine.home.rglob("*.service"))


def test_an_agent_is_started_again_only_after_a_failure(service):
    agent = plistlib.loads(launchd.property_list(service))
    assert agent["ProgramArguments"] == [service.python, *START]
    assert agent["KeepAlive"] == {"SuccessfulExit": False}


def test_a_task_quotes_for_windows_and_has_no_time_limit(monkeypatch):
    options = ("--state", "C:\\R&D <1>\\", "--hours", "Sat, Sun")
    service = Service("treeswarm-h-1", "h", "C:\\Program Files\\python.exe", options, {})
    task = ElementTree.fromstring(task_scheduler.task_xml(service, "retry", "LAB\\a&b"))
    assert task.findtext(".//{*}Command") == '"C:\\Program Files\\python.exe"'
    assert task.findtext(".//{*}Arguments").endswith('--state "C:\\R&D <1>\\\\" --hours "Sat, Sun"')
    assert task.findtext(".//{*}UserId") == "LAB\\a&b"
    assert task.findtext(".//{*}ExecutionTimeLimit") == "PT0S"
    monkeypatch.setenv("LAB", "x")
    with pytest.raises(InputError, match="%LAB%"):
        task_scheduler.TaskScheduler().check(Service("n", "h", "5% of %LAB%", (), {}))


def test_the_first_version_of_the_service_file_opens():
    record = service_file.load(Path(__file__).parents[2] / "fixtures" / "v2")
    assert (record.manager, record.options) == ("cron", ["--workers=2"])


@pytest.mark.services
@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_reads_the_unit_as_it_was_meant(service, tmp_path):
    def verify(service, **settings):
        (unit := tmp_path / f"{service.name}.service").write_text(systemd.unit_text(service))
        return subprocess.run(
            ["systemd-analyze", "--user", "verify", unit],
            env=os.environ | {"XDG_RUNTIME_DIR": str(tmp_path), "HOME": str(tmp_path)} | settings,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=True,
        ).stdout

    assert verify(service) == ""
    assert verify(Service("plain", "h", sys.executable, (), {})) == ""
    shown = verify(service, SYSTEMD_LOG_LEVEL="debug")
    assert f"Environment: PYTHONPATH={AWKWARD}\n" in shown
    # It shows the words quoted, and still with the $$ that it turns into $ when it runs them.
    expected = json.dumps(AWKWARD, ensure_ascii=False).replace("$", "\\$\\$")
    assert f"--service=boot --state {expected}\n" in shown


@pytest.mark.services
@pytest.mark.skipif(
    os.geteuid() or not shutil.which("cron"), reason="needs root, and Debian's cron"
)
def test_a_real_cron_runs_the_command_at_boot(service, lab):
    (table := lab.folder / "table").write_text("\n".join([*cron.lines_for(service), ""]))
    script = f"""
        for each in /var/spool/cron/crontabs /etc/cron.d /run; do mount -t tmpfs none $each; done
        mount --bind /dev/null /etc/crontab
        crontab {table}
        exec cron -f
    """
    daemon = lab.spawn(script, program=["unshare", "--mount", "--net", "sh", "-ec"])
    wait_for(lambda: (lab.folder / "called").exists() or daemon.poll() is not None)
    assert daemon.poll() is None, daemon.err.read_text()
    assert (lab.folder / "called").read_text().splitlines() == [AWKWARD, *START, "--detach"]
