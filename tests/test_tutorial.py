"""The tutorial is followed from top to bottom, with two nodes on loopback as its two machines."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.node.lab import Lab, wait_for

PAGE = (Path(__file__).parents[1] / "docs/getting-started/tutorial.md").read_text()
PROMPT = re.compile(r"^(\w+)\$ treeswarm (.*)\n", re.MULTILINE)
PATIENCE_S = 30


class Step(NamedTuple):
    machine: str
    command: str
    promised: str


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def steps():
    for block in blocks("console"):
        before, *parts = PROMPT.split(block)
        assert not before, block
        yield from map(Step, parts[0::3], parts[1::3], parts[2::3])


def missing_lines(promised, printed):
    """The promised lines that were not printed. `…` matches any text, and spacing is ignored."""
    lines = [" ".join(line.split()) for line in printed.splitlines()]

    def was_printed(promise):
        pattern = ".+".join(map(re.escape, " ".join(promise.split()).split("…")))
        return any(re.fullmatch(pattern, line) for line in lines)

    return [line for line in promised.splitlines() if line and not was_printed(line)]


class Reader:
    """Types the page's commands, and remembers what the page tells a reader to copy."""

    def __init__(self, lab):
        self.lab = lab
        self.copied = {}
        self.nodes = {}

    def follow(self, step):
        words = [self.copied.get(word, word) for word in shlex.split(step.command)]
        if words[:2] in (["node", "start"], ["node", "join"]):
            self._start_node(step, words)
        elif words[0] == "status":
            # News takes a moment to reach the other machine.
            self._wait_for_promise(step, lambda: self._type(step, words))
        else:
            printed = self._type(step, words)
            assert not missing_lines(step.promised, printed), (step.command, printed)

    def _type(self, step, words):
        done = self.lab.treeswarm(*words, **self._on(step.machine))
        expected_status = 3 if "--time-limit" in words else 0
        assert done.returncode == expected_status, (step.command, done.stderr)
        if words[0] == "submit":
            self.copied["JOB"] = done.stdout.strip()
        return done.stdout + done.stderr

    def _start_node(self, step, words):
        words = [word.replace("0.0.0.0:7470", "127.0.0.1:0") for word in words]
        # The name stands for the host's. At the default priority, other tests would starve it.
        words += ["--name", step.machine, "--workers", 1, "--nice", 0]
        node = self.nodes[step.machine] = self.lab.spawn(*words, **self._on(step.machine))
        self._wait_for_promise(step, lambda: node.out.read_text() + node.err.read_text())
        if invite := re.search(r"ts1-\w+", node.out.read_text()):
            self.copied["INVITE"] = invite[0]

    def _wait_for_promise(self, step, read):
        try:
            wait_for(lambda: not missing_lines(step.promised, read()), PATIENCE_S)
        except AssertionError:
            pytest.fail(f"`{step.command}` should print\n{step.promised}\nbut printed\n{read()}")

    def _on(self, machine):
        """Each machine has its own home, and only the first has the search."""
        home = self.lab.folder / machine
        if not home.exists():
            home.mkdir()
        if machine == "alder":
            (search,) = blocks("python")
            (home / "derangements.py").write_text(search)
        environment = {**self.lab.environment, "XDG_STATE_HOME": str(home / "state")}
        environment.pop("TREESWARM_STATE", None)
        return {"cwd": home, "env": environment}


@pytest.fixture
def reader(tmp_path):
    lab = Lab(tmp_path)
    yield Reader(lab)
    lab.close()


@pytest.mark.slow
def test_every_command_prints_what_the_tutorial_promises(reader):
    for step in steps():
        reader.follow(step)

    exit_statuses = {machine: node.wait(PATIENCE_S) for machine, node in reader.nodes.items()}
    assert exit_statuses == {"alder": 0, "birch": 0}


def test_the_counts_in_the_tutorial_are_the_numbers_of_derangements():
    counts = [1]
    for n in range(1, 15):
        counts.append(n * counts[-1] + (-1) ** n)  # OEIS A000166

    assert re.findall(r"derangements\((\d+)\) = (.*)", PAGE) == [
        (str(n), f"{counts[n]:,}") for n in (11, 10)
    ]
    assert f"{counts[14]:,}" in PAGE  # Too long to search here.


def test_a_broken_promise_is_noticed():
    promised = "f(3) = 2\n\n… nodes  in …"

    assert missing_lines(promised, "9 nodes in 1 s\nf(3) = 2") == []
    assert missing_lines(promised, "9 nodes in 1 s\nf(3) = 20") == ["f(3) = 2"]
