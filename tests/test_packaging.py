"""The builds install one name, and do all that a clone does, away from it and without a home."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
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


def build(target, source, folder):
    command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", folder]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    (built,) = folder.iterdir()
    return built


def names_in_the_wheel(source, folder):
    return set(zipfile.ZipFile(build("wheel", source, folder)).namelist())


def test_a_clone_the_sdist_and_a_clone_without_links_give_the_same_one_package(tmp_path):
    names = names_in_the_wheel(ROOT, tmp_path / "wheel")
    assert {name.partition("/")[0] for name in names if ".dist-info/" not in name} == {"treeswarm"}
    assert "treeswarm/p2p/protocol/peer.py" in names
    assert "treeswarm/node/dashboard/static/index.html" in names

    subprocess.run(
        ["tar", "xf", build("sdist", ROOT, tmp_path / "sdist")], cwd=tmp_path, check=True
    )
    (unpacked,) = tmp_path.glob("treeswarm-*")
    assert names_in_the_wheel(unpacked, tmp_path / "from-sdist") == names

    for package in "p2p", "kernels", "node":  # As git writes a link on Windows.
        (unpacked / "treeswarm" / package).write_text(f"../{package}")
    assert names_in_the_wheel(unpacked, tmp_path / "without-links") == names


@pytest.mark.slow
def test_the_wheel_runs_every_family_and_a_node(lab, monkeypatch):
    zipfile.ZipFile(build("wheel", ROOT, lab.folder / "dist")).extractall(lab.folder / "site")
    for name, text in FILES.items():
        (lab.folder / name).write_text(text)
    monkeypatch.chdir(lab.folder)
    lab.environment.update(PYTHONPATH=str(lab.folder / "site"), XDG_STATE_HOME="/dev/null")
    ask = "import treeswarm.kernels, treeswarm.node, treeswarm.p2p, sys; print(sys.modules)"
    places = subprocess.check_output([sys.executable, "-c", ask], env=lab.environment, text=True)
    assert places.count(str(lab.folder / "site")) == 4

    for job, key, value in ANSWERS:
        assert lab.json("run", *job.split(), "--workers", 1)["result"][key] == value, job

    for name in "node", "kernels", "p2p":
        Path(f"{name}.py").touch()
    Path("script.py").write_text("import treeswarm; print(treeswarm.run('langford', 8, peers=2))")
    script = [sys.executable, "script.py"]
    assert subprocess.check_output(script, env=lab.environment, text=True) == "{'count': 150}\n"

    node = lab.node("founder")
    assert node.result(node.submit("langford", 7)[:6])["result"] == {"count": 26}
    node.command("node", "stop")
