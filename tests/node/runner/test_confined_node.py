"""A node that accepts code outlives a search that tries to get out. All its aims are made here."""

import socket
import sys

import pytest

from treeswarm.node.system import quotas

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can confine")

SEARCH = '''
import os, signal, socket
from pathlib import Path
import numpy as np
import treeswarm

ATTEMPTS = [
    lambda: Path({secret!r}).read_bytes(),
    lambda: Path({home!r}, "diary").read_bytes(),
    lambda: Path({home!r}, "new").write_text("x"),
    lambda: socket.create_connection({address!r}),
    lambda: os.kill({node}, signal.SIGTERM),
    lambda: np.empty({memory_bytes}, np.uint8),  # Never touched, so harmless if it is granted.
]

class Trespass(treeswarm.Search):
    """A solution is an attempt that is refused."""

    compiled = False

    def __init__(self):
        self.attempt = 0

    def children(self, depth):
        return 0 if depth else len(ATTEMPTS)

    def descend(self, depth, child):
        self.attempt = child
        return True

    def is_solution(self, depth):
        # The submitter's own machine walks a little of the tree too.
        if depth and os.getppid() == {node}:
            try:
                ATTEMPTS[self.attempt]()
            except (PermissionError, MemoryError):
                return True
        return False
'''


@pytest.mark.slow
def test_every_attempt_fails_and_the_node_goes_on(lab, tmp_path, monkeypatch):
    (home := tmp_path / "owner").mkdir()
    (home / "diary").write_text("private")
    monkeypatch.setenv(quotas.MEMORY_VARIABLE, "2000")
    owner = {"HOME": str(home), "TREESWARM_CACHE": str(home / "cache")}
    environment = lab.environment | owner | {quotas.MEMORY_VARIABLE: "2000"}
    submitter = lab.node("submitter", "--workers", 0)
    host = lab.node("host", "--accept-code", via=submitter, env=environment)
    secret = host.state / "node/swarm.json"
    assert secret.exists()

    with socket.create_server(("127.0.0.1", 0)) as server:
        (file := tmp_path / "trespass.py").write_text(
            SEARCH.format(
                secret=str(secret),
                home=str(home),
                address=server.getsockname(),
                node=host.process.pid,
                memory_bytes=quotas.limits().address_space_bytes,
            )
        )
        assert submitter.result(submitter.submit(file))["result"]["count"] == 6
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()

    assert not (home / "new").exists()
    assert len(list((home / "cache/confined").iterdir())) == 1
    assert host.peers().keys() == {"submitter", "host"}
    host.stop()
