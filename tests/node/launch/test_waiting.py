"""A node whose address does not exist yet, in a network namespace."""

import os
import shutil
import subprocess

import pytest

from tests.node.lab import wait_for
from treeswarm.node.control.client import ask

pytestmark = [
    pytest.mark.services,
    pytest.mark.skipif(os.geteuid() or not shutil.which("ip"), reason="needs root, and iproute2"),
]
HOST = "10.77.0.1"


@pytest.fixture
def inside(lab):
    """The prefix of a command that sees only loopback, and the test's own file of hosts."""
    (hosts := lab.folder / "hosts").write_text("127.0.0.1 localhost\n")
    script = f"ip link set lo up; mount --bind {hosts} /etc/hosts; echo ready; exec sleep 600"
    holder = lab.spawn(script, program=["unshare", "--net", "--mount", "sh", "-ec"])
    wait_for(holder.out.read_text)
    return ("nsenter", "--net", "--mount", f"--target={holder.pid}")


def change_address(inside, verb):
    subprocess.run([*inside, "ip", "address", verb, f"{HOST}/32", "dev", "lo"], check=True)


def waiting_node(lab, inside, *options):
    process = lab.spawn("node", "start", "--state", lab.folder / "a", *options, prefix=inside)
    wait_for(lambda: "waiting for" in process.err.read_text() or process.poll() is not None)
    assert process.poll() is None, process.err.read_text()
    return process


def test_a_mistyped_address_is_refused_and_a_remembered_one_is_waited_for(lab, inside):
    listen = ("--listen", f"{HOST}:7470")
    assert f"cannot listen on {HOST}:7470" in lab.refusal("node", "start", *listen, prefix=inside)
    change_address(inside, "add")
    lab.node("a", *listen, prefix=inside).stop()
    change_address(inside, "del")

    process = waiting_node(lab, inside)
    assert f"waiting for {HOST}" in lab.refusal("status", "--state", lab.folder / "a", status=1)
    change_address(inside, "add")
    wait_for(lambda: f"is up at {HOST}:7470" in process.err.read_text())
    assert process.err.read_text().count("waiting for") == 1


def test_a_configured_name_is_waited_for_until_a_stop_or_until_it_resolves(lab, inside):
    (settings := lab.folder / "node.toml").write_text('listen = "bench.test:7470"')
    process = waiting_node(lab, inside, "--config", settings)
    ask(lab.folder / "a" / "node", "stop")
    assert process.wait() == 0
    limited = lab.treeswarm("node", "start", "--config", settings, "--time-limit", 1, prefix=inside)
    assert limited.returncode == 0

    process = waiting_node(lab, inside, "--config", settings)
    change_address(inside, "add")
    (lab.folder / "hosts").write_text(f"{HOST} bench.test\n")
    wait_for(lambda: f"is up at {HOST}:7470" in process.err.read_text())
