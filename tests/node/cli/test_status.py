"""What `status` shows."""

from tests.node.lab import ENDLESS_JOB, wait_for
from treeswarm.node.cli import status_view


def test_names_stay_plain_text(lab):
    name = "[red]\x1b[2J\n:smile:"
    node = lab.node("odd", "--name", name)

    assert r"[red]\x1b[2J\n:smile:" in node.command("status")
    assert "\x1b" not in node.log()
    assert list(node.peers()) == [name]


def test_the_view_of_200_peers_fits_the_screen_and_a_pipe_gets_lines(lab):
    node = lab.node("a-peer-with-a-name-that-goes-on-and-on")
    node.submit("golomb", 29, "--verify", 0.1)
    watch = lab.spawn("status", "--watch", "--state", node.state)
    wait_for(lambda: "left, length" in watch.out.read_text())
    view = node.status()

    lines = status_view.status_lines(
        view | {"peers": view["peers"] * 200, "jobs": view["jobs"] * 30}, 24
    )

    assert len(lines) <= 24
    assert max(len(line.text) for line in lines if line.style != "dim") <= 80
    assert lines[0].text.startswith("200 peers")
    assert "\x1b" not in watch.out.read_text()


def test_status_shows_a_run_from_another_terminal(lab):
    state = lab.folder / "state"
    lab.spawn("run", *ENDLESS_JOB, "--workers", 1, "--state", state)

    assert wait_for(lambda: "L(2,28)" in lab.treeswarm("status", "--state", state).stdout)
