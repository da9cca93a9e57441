"""The wheel, unpacked away from the checkout and run without a home, does all that a clone does."""

import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
FILES = {
    "graph.txt": "a b\nb c\nc d\na d\n",
    "formula.cnf": "p cnf 2 3\n1 2 0\n-1 0\n-2 0\n",
    "model.mbx": "Variables x; Constraints x^2 = 2; end",
    "points.txt": "0 0\n2 0\n3 2\n1 3\n-1 2\n",
}
ANSWERS = [
    ("langford 8 --peers 2", "count", 150),
    ("golomb 7", "length", 25),
    ("topsorts graph.txt", "count", 1),
    ("spanning-trees graph.txt", "count", 4),
    ("galton-watson 100", "count", 100),
    ("uts T1", "count", 4_130_071),
    ("sat formula.cnf", "satisfiable", False),
    ("maxsat formula.cnf", "cost", 1),
    ("ncsp model.mbx", "solutions", 2),
    ("triangulations points.txt", "count", 5),
]


def test_the_wheel_runs_every_family_and_a_node(lab, monkeypatch):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", lab.folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = lab.folder.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(lab.folder / "site")
    for name, text in FILES.items():
        (lab.folder / name).write_text(text)
    monkeypatch.chdir(lab.folder)
    lab.environment.update(PYTHONPATH=str(lab.folder / "site"), XDG_STATE_HOME="/dev/null")
    ask = "import treeswarm.kernels, treeswarm.node, treeswarm.p2p, sys; print(sys.modules)"
    places = subprocess.check_output([sys.executable, "-c", ask], env=lab.environment, text=True)
    assert places.count(str(lab.folder / "site")) == 4

    for job, key, value in ANSWERS:
        assert lab.json("run", *job.split(), "--workers", 1)["result"][key] == value, job

    node = lab.node("founder")
    assert node.result(node.submit("langford", 7)[:6])["result"] == {"count": 26}
    node.command("node", "stop")
