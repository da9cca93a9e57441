"""A machine whose service managers are scripts, so that no test reaches the user's own."""

import contextlib
import subprocess

import psutil

from tests.node.lab import wait_for
from treeswarm.node.control.client import ask

AWKWARD = """a b%c $HOME "d" 'e' \\f\\\\g\\%h é"""

CRONTAB = """
table="$HOME/crontab"
if [ "$1" = - ]; then exec /bin/cat > "$table"; fi
[ -e "$table" ] && exec /bin/cat "$table"
echo "no crontab for you" >&2
exit 1
"""


class Machine:
    def __init__(self, lab):
        self.lab, self.home, self.state = lab, lab.folder / "user", lab.folder / AWKWARD
        self.programs = self.home / "bin"
        self.programs.mkdir(parents=True)
        self.table = self.home / "crontab"
        lab.environment |= {
            "HOME": str(self.home),
            "PATH": str(self.programs),
            "XDG_CONFIG_HOME": str(self.home / ".config"),
        }

    def provide(self, name, script):
        (self.programs / name).write_text(f"#!/bin/sh\n{script}")
        (self.programs / name).chmod(0o755)

    def node(self, *words, status=0):
        done = self.lab.treeswarm("node", *words, "--state", self.state)
        assert done.returncode == status, done.stderr
        return done

    def own_peer(self):
        return ask(self.state / "node", "status")["peers"][0]

    def run_cron_line(self, schedule):
        (line,) = (
            line for line in self.table.read_text().splitlines() if line.startswith(schedule)
        )
        command = line.removeprefix(schedule).replace("\\%", "%")
        subprocess.run(["/bin/sh", "-c", command], env={"HOME": str(self.home)}, check=False)

    def nodes(self):
        return nodes_in(self.state)

    def wait_until_no_node_runs(self):
        wait_for(lambda: not self.nodes())


def nodes_in(folder):
    """The processes that hold a node's lock there; a detached one is nobody's child."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            paths = (
                [file.path for file in process.open_files()] if "node" in process.cmdline() else []
            )
            if any(path.startswith(f"{folder}/") and path.endswith("/lock") for path in paths):
                found.append(process)
    return found


def end_nodes_in(folder):
    for process in nodes_in(folder):
        process.kill()
