"""How long `treeswarm lab` takes for 20 hosts, which one sshd on loopback plays."""

import os
from collections.abc import Iterator
from typing import Final

from bench import sshd
from bench.harness import SCRATCH, TREESWARM, Row, timed
from treeswarm.node.control.client import ask

HOSTS: Final = 20
STATE: Final = SCRATCH / "lab-keeper"
HOSTS_FILE: Final = SCRATCH / "lab-hosts.txt"


def twenty_hosts() -> Iterator[Row]:
    if not sshd.SSHD:
        yield Row(f"lab up on {HOSTS} hosts", "skipped", "sshd is not installed")
        return
    HOSTS_FILE.write_text("".join(f"host{number}\n" for number in range(HOSTS)))
    with sshd.serving(SCRATCH / "lab-sshd") as server:
        environment = os.environ | {"PATH": server.path}

        def lab(action: str) -> float:
            words = "lab", action, HOSTS_FILE, "--state", STATE
            return timed(*TREESWARM, *words, environment=environment)[0]

        try:
            up_s = lab("up")
            joined = len(ask(STATE / "node", "status")["peers"]) - 1
            yield Row(f"lab up on {HOSTS} hosts", f"{up_s:.0f} s", f"{joined} have joined")
        finally:
            down_s = lab("down")
            timed(*TREESWARM, "node", "stop", "--state", STATE)
        yield Row("lab down", f"{down_s:.0f} s")
