"""Real nodes on file systems that lack locks, sockets and more, which `lacking.c` mocks."""

import errno
import json
import os
import shutil
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.node.lab import LANGFORD, Lab, wait_for
from tests.node.lending.project import Project, invite_to

pytestmark = pytest.mark.slow
NO_FLOCK = {"NO_FLOCK": errno.ENOSYS}
NOTHING = NO_FLOCK | {"NO_SOCKETS": "/", "NO_FOLDER_SYNC": 1}
RACER = """
import os, sys, time
from pathlib import Path
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import owning

folder = Path(sys.argv[1])
print(flush=True)
sys.stdin.read()
for _ in range(25):
    if not os.fork():
        while True:
            try:
                with owning(folder / "node", "taken"):
                    count = int((folder / "count").read_text())
                    time.sleep(0.001)
                    (folder / "count").write_text(str(count + 1))
                    if count % 2:
                        os._exit(0)  # As if it were killed.
                os._exit(0)
            except NodeError:
                time.sleep(0.001)
    assert os.wait()[1] == 0
"""


@pytest.fixture(scope="session")
def shim(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("gcc"):
        pytest.skip("mocking system calls needs Linux and gcc")
    library, source = tmp_path_factory.mktemp("shim") / "lacking.so", Path(__file__).parent
    command = ["gcc", "-std=gnu11", "-shared", "-fPIC", "-o", library, source / "lacking.c", "-ldl"]
    subprocess.run(command, check=True)
    return library


@pytest.fixture
def lacking(lab, shim):
    """Makes the environment of a process."""
    return lambda **lacks: (
        lab.environment | {name: str(lacks[name]) for name in lacks} | {"LD_PRELOAD": str(shim)}
    )


def refused(lab, state, environment):
    words = "node", "start", "--workers", 0, "--state", state
    return lab.refusal(*words, status=1, env=environment)


def endpoint(node):
    return json.loads((node.state / "node" / "control.json").read_text())


def test_a_node_that_lacks_everything_works_and_outlives_a_kill(lab, lacking):
    lab.environment = lacking(**NOTHING)
    node = lab.node("bare")
    job = node.submit("langford", 12)
    assert node.result(job)["result"] == {"count": LANGFORD[12]}
    wait_for(lambda: node.saved(job))
    assert not node.status()["save_error"]
    assert "already running" in refused(lab, node.state, lab.environment)

    assert stat.S_IMODE((node.state / "node" / "control.json").stat().st_mode) == 0o600
    with socket.create_connection(("127.0.0.1", endpoint(node)["address"])) as connection:
        connection.sendall(b'{"version": 1, "token": "guess", "command": "invite"}\n')
        assert connection.recv(100) == b""

    node.kill()
    assert "no node is running" in lab.refusal("status", "--state", node.state, status=1)
    node = lab.node("bare")
    assert node.result(job)["result"] == {"count": LANGFORD[12]}
    node.stop()
    assert not {"owner", "lock"} & {path.name for path in (node.state / "node").iterdir()}


def test_a_volunteer_that_lacks_everything_holds_its_folder_and_outlives_a_kill(lab, lacking):
    project, bare = Project(lab), lacking(**NOTHING | {"NO_FLOCK": errno.EOPNOTSUPP})
    invite = invite_to(project.member("member"))
    helper = project.join("helper", invite, env=bare)
    assert "already running" in refused(lab, helper.state, bare)

    helper.kill()
    helper = project.join("helper", invite, env=bare)
    assert "volunteer" in helper.status()
    helper.stop()


def test_a_run_that_lacks_everything_lists_and_is_removed(lab, lacking):
    lab.environment = lacking(**NOTHING | {"NO_FLOCK": errno.ENOLCK})
    out, state = lab.folder / "lines", ("--state", lab.folder / "state")

    done = lab.json("run", "langford", 7, "--list", out, "--peers", 2, *state)

    assert len(set(out.read_text().splitlines())) == LANGFORD[7]
    assert not list(lab.folder.glob(".lines*"))
    assert lab.treeswarm("remove", done["job"], *state).returncode == 0
    assert not list((lab.folder / "state" / "runs").iterdir())


def test_with_a_long_path_and_a_long_tmpdir_there_is_still_a_unix_socket(lab):
    lab.folder /= "long" * 30
    lab.folder.mkdir()
    lab.environment["TMPDIR"] = str(lab.folder)
    node = lab.node("deep")
    address = Path(endpoint(node)["address"])

    assert stat.S_IMODE(address.parent.stat().st_mode) == 0o700
    node.stop()
    assert not address.parent.exists()


def test_another_host_is_told_where_the_node_runs_and_is_kept_out(lab, lacking):
    elm, oak = (lacking(**NOTHING, HOST_NAME=name) for name in ("elm", "oak"))
    process = lab.spawn("node", "start", "--workers", 0, env=elm)
    wait_for(lambda: "is up" in process.err.read_text())
    state = lab.folder / "home" / "treeswarm" / "elm"

    assert "started on elm" in lab.refusal("status", status=1, env=oak)
    assert "command on elm" in lab.refusal("node", "stop", "--state", state, status=1, env=oak)
    assert f"process {process.pid} on elm" in refused(lab, state, oak)

    process.kill()
    process.wait()
    shutil.rmtree(refused(lab, state, oak).rpartition("delete ")[2])
    moved = lab.spawn("node", "start", "--workers", 0, "--state", state, env=oak)
    wait_for(lambda: "is up" in moved.err.read_text())


def test_racers_with_and_without_flock_take_turns_though_half_of_them_crash(lab, lacking):
    (lab.folder / "count").write_text("0")
    numbers = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
    environments = [lacking(), lacking(), *(lacking(NO_FLOCK=number) for number in numbers)]
    racers = [
        lab.spawn(
            lab.folder, program=[sys.executable, "-c", RACER], env=each, stdin=subprocess.PIPE
        )
        for each in environments
    ]
    wait_for(lambda: all(racer.out.read_text() for racer in racers))
    for racer in racers:
        racer.stdin.close()

    assert [(racer.wait(120), racer.err.read_text()) for racer in racers] == [(0, "")] * 5
    assert (lab.folder / "count").read_text() == str(5 * 25)


def test_doctor_says_what_is_lacking(lab, lacking):
    def grades(**lacks):
        done = lab.treeswarm("doctor", "--state", lab.folder / "state", env=lacking(**lacks))
        assert done.returncode == 0, done.stdout + done.stderr
        return {line.split()[1]: line for line in done.stdout.splitlines()}

    lines = grades(**NOTHING)
    assert "flock does not work" in lines["locks"]
    assert "by TCP" in lines["sockets"]
    assert "folders cannot be" in lines["fsync"]
    lines = grades(NO_SOCKETS=lab.folder)
    assert "temporary folder" in lines["sockets"]
    assert [lines[topic].split()[0] for topic in ("locks", "fsync", "network")] == ["ok"] * 3


@pytest.mark.skipif("TREESWARM_RELEASE" not in os.environ, reason="needs the first release")
def test_a_released_node_and_one_without_flock_keep_each_other_out(lab, lacking):
    old = Lab(lab.folder, [os.environ["TREESWARM_RELEASE"]])
    old_lacking = {name: text for name, text in lacking(**NO_FLOCK).items() if name != "PYTHONPATH"}
    old_whole = {name: text for name, text in old_lacking.items() if name != "NO_FLOCK"}
    for name, environment in (("marker", old_lacking), ("flock", old_whole)):
        released = lab.node(name, program=old.program, env=environment, cwd=lab.folder)
        assert str(released.state) in refused(lab, released.state, lacking(**NO_FLOCK))
        released.kill()
        node = lab.node(name, env=lacking(**NO_FLOCK))

    words = "node", "start", "--workers", 0, "--state", node.state
    assert "already running" in old.treeswarm(*words, env=old_lacking, cwd=lab.folder).stderr
