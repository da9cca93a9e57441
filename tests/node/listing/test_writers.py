"""Writers whose file is changed, and whose state folder is copied, on real nodes."""

import json
import shutil

import pytest

from tests.node.lab import wait_for

SEARCH = """
import os, time
import treeswarm

class Leaves(treeswarm.Search):
    '''Slow, until a file says to hurry.'''
    compiled = False
    def __init__(self, signal: str):
        self.signal, self.path = signal, [0] * 12
    def children(self, depth):
        return 2 if depth < 12 else 0
    def descend(self, depth, child):
        self.path[depth] = child
        return True
    def is_solution(self, depth):
        if not os.path.exists(self.signal):
            time.sleep(0.01)
        return depth == 12
    def solution(self, depth):
        return "".join(map(str, self.path))
"""
EVERY_LINE = [f"{leaf:012b}" for leaf in range(4096)]


class Listing:
    def __init__(self, lab):
        self.lab, self.out, self.signal = lab, lab.folder / "out", lab.folder / "hurry"
        self.source = lab.folder / "leaves.py"
        self.source.write_text(SEARCH)
        self.words = (self.source, self.signal, "--list", self.out)
        self.writer = self.node("writer")
        self.job = self.writer.submit(*self.words)
        wait_for(lambda: self.writer.job(self.job)["progress"])

    def node(self, name):
        return self.lab.node(name, "--load", self.source)

    def stop(self):
        self.writer.process.terminate()
        self.writer.process.wait()

    def clone(self, name, is_elsewhere):
        """A node's author stands for its folder's `home` and its host, so either may differ."""
        folder = self.lab.folder / name
        shutil.copytree(self.writer.state, folder, ignore=shutil.ignore_patterns("control*"))
        swarm = json.loads((folder / "node/swarm.json").read_text())
        swarm |= {"home": name} if is_elsewhere else {}
        (folder / "node/swarm.json").write_text(json.dumps(swarm))

    def assert_ends_whole(self, node):
        self.signal.touch()
        assert node.result(self.job)["result"] == {"count": 4096}
        assert sorted(self.out.read_text().split()) == EVERY_LINE


@pytest.fixture
def listing(lab):
    return Listing(lab)


def test_a_replaced_file_fails_the_job_and_fresh_mends_it(lab, listing):
    writer, state = listing.writer, ("--state", listing.writer.state)
    (lab.folder / "theirs").write_text("theirs\n")
    (lab.folder / "theirs").replace(listing.out)

    assert "replaced" in lab.json("result", listing.job, "--wait", *state, status=1)["reason"]
    assert "--fresh" in lab.refusal("submit", *listing.words, *state)
    assert listing.out.read_text() == "theirs\n"

    writer.submit(*listing.words, "--fresh")
    listing.assert_ends_whole(writer)

    listing.out.write_text("edited\n")
    assert "--fresh" in lab.refusal("submit", *listing.words, *state)
    listing.out.unlink()
    writer.submit(*listing.words)
    listing.assert_ends_whole(writer)


def test_only_the_true_writer_fails_a_job_whose_file_is_now_anothers(listing):
    listing.stop()
    listing.clone("clone", is_elsewhere=True)
    listing.out.write_text("theirs\n" * 10_000)

    clone = listing.node("clone")
    assert clone.job(listing.job)["status"] == "running"
    clone.kill()
    view = listing.node("writer").job(listing.job)

    assert view["status"] == "failed"
    assert "--fresh" in view["reason"]
    assert listing.out.read_text() == "theirs\n" * 10_000


def test_a_clone_that_lacks_the_file_or_finds_it_locked_leaves_it_to_the_writer(lab, listing):
    listing.stop()
    listing.clone("far", is_elsewhere=True)
    listing.clone("near", is_elsewhere=False)
    listing.out.rename(lab.folder / "aside")
    far = listing.node("far")
    assert not listing.out.exists()
    (lab.folder / "aside").rename(listing.out)
    far.kill()
    writer = listing.node("writer")
    near = lab.node("near", "--load", listing.source, "--listen", "127.0.0.1:0", via=writer)

    assert "another job is writing" in near.log()
    listing.assert_ends_whole(near)


def test_a_removed_listing_leaves_no_bookmark_and_starts_again(listing):
    writer = listing.writer
    writer.command("cancel", listing.job)
    writer.command("remove", listing.job)
    wait_for(lambda: not list(writer.state.rglob("*.listing")))
    listing.out.write_text("anything\n")

    writer.submit(*listing.words)

    listing.assert_ends_whole(writer)
