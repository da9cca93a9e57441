"""Real treeswarm processes on loopback, for tests."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from treeswarm.node.control.client import ask
from treeswarm.node.storage import checkpoints

TREESWARM = [sys.executable, "-m", "treeswarm"]
FAULTY = Path(__file__).with_name("faulty.py")
COINS = Path(__file__).with_name("coins.py")
PATIENCE_S = int(os.environ.get("TEST_PATIENCE_S", "120"))  # An emulator needs more.

LANGFORD = {7: 26, 11: 17_792, 12: 108_144, 15: 39_809_640, 16: 326_721_800}  # OEIS A014552
# A job of several seconds on two cores. OEIS A059106.
LONG_JOB, LONG_COUNT = ("langford", 17, "--skolem"), 6_124_491_248
ENDLESS_JOB = ("langford", 28)

_process_numbers = itertools.count()


def wait_for(condition, within_s=PATIENCE_S):
    deadline = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


class Lab:
    """Starts processes, each with its output in a file, and ends those that are left."""

    def __init__(self, folder, program=TREESWARM):
        self.folder, self.program = folder, program
        self.environment = {**os.environ, "XDG_STATE_HOME": str(folder / "home")}
        self._processes = []

    def treeswarm(self, *words, prefix=(), **options):
        return subprocess.run(
            [*prefix, *self.program, *map(str, words)],
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
            check=False,
            **{"env": self.environment, **options},
        )

    def json(self, *words, status=0, **options):
        done = self.treeswarm(*words, "--json", **options)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout)

    def refusal(self, *words, status=2, **options):
        """The one line that a command must fail with."""
        done = self.treeswarm(*words, **options)
        assert (done.returncode, done.stdout) == (status, ""), done.stderr
        (line,) = done.stderr.splitlines()
        assert line.startswith("error: ")
        return line

    def spawn(self, *words, prefix=(), program=None, fault=None, **options):
        program = program or self.program
        if fault:
            options["env"] = self._at_start(
                f"runpy.run_path({str(FAULTY)!r})['install']({fault!r})"
            )
        stem = self.folder / f"process-{next(_process_numbers)}"
        out, err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with out.open("wb") as stdout, err.open("wb") as stderr:
            process = subprocess.Popen(
                [*prefix, *program, *map(str, words)],
                **{"env": self.environment, "stdout": stdout, "stderr": stderr, **options},
            )
        process.out, process.err = out, err
        self._processes.append(process)
        return process

    def node(self, name, *options, via=None, **launch):
        return Node(self, name, ["join", via.invite()] if via else ["start"], options, launch)

    def faulty_node(self, name, fault, via=None, *options, **launch):
        return self.node(name, *options, via=via, fault=fault, **launch)

    def swarm(self, peers):
        founder = self.node("n0")
        nodes = [founder, *(self.node(f"n{number}", via=founder) for number in range(1, peers))]
        wait_for(lambda: all(len(node.peers()) == peers for node in nodes))
        return nodes

    def do_without(self, package):
        """From now on, processes find that it is not installed."""
        self.environment = self._at_start(f"sys.modules[{package!r}] = None")

    def _at_start(self, statement):
        """An environment in which every Python process begins with that, runners too."""
        folder = self.folder / f"site-{next(_process_numbers)}"
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(f"import runpy, sys; {statement}")
        paths = filter(None, [str(folder), self.environment.get("PYTHONPATH")])
        return self.environment | {"PYTHONPATH": os.pathsep.join(paths)}

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()


class Node:
    def __init__(self, lab, name, how, options, launch):
        self.lab, self.name, self.state = lab, name, lab.folder / name
        common = ["--state", self.state, "--name", name, "--workers", 1, "--nice", 0]
        self.process = lab.spawn("node", *how, *common, *options, **launch)
        wait_for(lambda: "is up" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def log(self):
        return self.process.err.read_text()

    def command(self, *words):
        done = self.lab.treeswarm(*words, "--state", self.state)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def invite(self):
        return ask(self.state / "node", "invite")

    def submit(self, *words):
        (job,) = self.command("submit", *words).splitlines()
        return job

    def status(self):
        # Straight to the socket: polling through the command line would starve the workers.
        return ask(self.state / "node", "status")

    def peers(self):
        return {peer["name"]: peer for peer in self.status()["peers"]}

    def job(self, job):
        return next((view for view in self.status()["jobs"] if view["job"] == job), {})

    def result(self, job):
        return self.lab.json("result", job, "--wait", "--state", self.state)

    def wait_until_searching(self):
        wait_for(lambda: self.peers()[self.name]["state"] == "working")

    def saved(self, job):
        """The runs in this node's checkpoint."""
        update = checkpoints.Checkpoints(self.state / "node").load(job)
        return (
            [segment for segments in update.ledgers_by_author.values() for segment in segments]
            if update
            else []
        )

    def stop(self):
        ask(self.state / "node", "stop")
        assert self.process.wait(PATIENCE_S) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)
