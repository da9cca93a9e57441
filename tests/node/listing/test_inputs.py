"""No output may be an input, on the command line or from Python."""

import os

import pytest

import treeswarm
from treeswarm.node.listing.inputs import spare_inputs
from treeswarm.p2p.transports.invite import Invite

SEARCH = """
import treeswarm
import sizes

class Mine(treeswarm.Search):
    compiled = False
    def __init__(self, names: list): pass
    def children(self, depth): return 2 if depth < sizes.LEVELS else 0
    def descend(self, depth, child): return True
    def is_solution(self, depth): return depth == sizes.LEVELS
"""


def test_the_command_line_spares_every_input(lab):
    texts = {
        "mine.py": SEARCH,
        "sizes.py": "LEVELS = 2",
        "data.txt": "1 2",
        "job": "family = 'mine.py'\nnames = \"['data.txt']\"",
    }
    for name, text in texts.items():
        (lab.folder / name).write_text(text)
    (lab.folder / "report.html").symlink_to("data.txt")
    (lab.folder / "picture.png").hardlink_to(lab.folder / "sizes.py")
    slips = [("run", "--list", "mine.py"), ("submit", "--list", "job")]
    slips += [("run", "--report", "."), ("run", "--plot", "picture.png")]

    for command, *slip in slips:
        assert "overwrite the input" in lab.refusal(command, "job", *slip, cwd=lab.folder)
    assert {name: (lab.folder / name).read_text() for name in texts} == texts


def test_python_spares_a_file_argument_and_the_state_folder(tmp_path):
    graph = tmp_path / "graph.txt"
    graph.write_text("2 1\n1 2\n")

    with pytest.raises(treeswarm.InputError, match="overwrite the input"):
        treeswarm.run("topsorts", str(graph), listing=graph)
    with pytest.raises(treeswarm.InputError, match="state folder"):
        treeswarm.run("topsorts", graph, state=tmp_path, listing=tmp_path / "node/swarm.json")
    assert graph.read_text() == "2 1\n1 2\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("invite", Invite(bytes(20), ("127.0.0.1:7470",)).text().encode()),
        ("invite.txt", Invite(bytes(20), ("127.0.0.1:7470",)).text().encode("utf-16")),
        ("node.toml", b"# the lab\nnice = 5\n"),
        ("node.conf", b"listen = '0.0.0.0:7470'\n"),
        ("loaded.py", b"import treeswarm\n"),
        ("library.so", b"\x7fELF\x02"),
    ],
)
def test_what_a_node_was_started_with_is_known_by_its_look(tmp_path, name, text):
    (tmp_path / name).write_bytes(text)

    with pytest.raises(treeswarm.InputError, match="looks like"):
        spare_inputs((), None, listing=tmp_path / name)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_into_the_state_folder_is_refused_and_a_file_beside_it_is_not(tmp_path, link):
    (tmp_path / "node").mkdir()
    (tmp_path / "node/swarm.json").write_text("{}")
    (tmp_path / "earlier.txt").write_text("3 1 2 1 3 2\n")
    link(tmp_path / "node/swarm.json", tmp_path / "out")

    spare_inputs((), tmp_path, listing=tmp_path / "earlier.txt")
    with pytest.raises(treeswarm.InputError, match="state folder"):
        spare_inputs((), tmp_path, listing=tmp_path / "out")
