"""Names that are not UTF-8, as an old archive or another system leaves them."""

import os
import sys

import pytest

from tests.node.lab import COINS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")

NAME = os.fsdecode(b"caf\xe9")
SEARCH = """
class Lines(Coins):
    def __init__(self, data: Path, word: str):
        super().__init__(len(data.read_text().splitlines()) + (word == os.fsdecode(b"caf\\xe9")))

    def is_solution(self, depth):
        if self.tosses == 2:
            raise ValueError(__file__)
        return super().is_solution(depth)
"""


@pytest.fixture
def here(lab, monkeypatch):
    """The working folder, with a graph, a search and a job file."""
    (folder := lab.folder / NAME).mkdir()
    monkeypatch.chdir(folder)
    (folder / f"{NAME}.txt").write_text("a b\na c\n")
    (folder / "graph.txt").write_text("a b\na c\n")
    (folder / f"{NAME}.toml").write_text('family="topsorts"\nfile="graph.txt"\nformat="edges"')
    code = COINS.read_text().replace("import os", "import os\nfrom pathlib import Path") + SEARCH
    (folder / f"{NAME}.py").write_text(code)
    return folder


@pytest.mark.slow
def test_a_run_reads_and_writes_them(lab, here):
    outputs = "--list", f"{NAME}.list", "--state", f"{NAME}.state"

    assert lab.json("run", here / f"{NAME}.toml", *outputs)["result"] == {"count": 2}
    assert len((here / f"{NAME}.list").read_text().splitlines()) == 2
    own = lab.json("run", f"{NAME}.py:Lines", f"{NAME}.txt", NAME, "--peers", 2, "--report", NAME)
    assert own["result"]["count"] == 2**3
    assert (here / NAME / "report.html").exists()
    assert "No such file" in lab.refusal("run", "sat", f"{NAME}.cnf")


def test_a_node_remembers_them_and_tells_of_an_error_in_them(lab, here):
    lab.node("desk", "--load", f"{NAME}.py").stop()
    node = lab.node("desk")

    job = node.submit(f"{NAME}.py:Lines", f"{NAME}.txt", "other")

    view = lab.json("result", job, "--wait", "--state", node.state, status=1)
    assert "ValueError" in view["reason"]
    node.stop()
    assert "Traceback" not in node.log()
    assert lab.json("result", job, "--state", node.state, status=1)["reason"] == view["reason"]
