"""Real nodes that give way."""

import time
from pathlib import Path

import psutil
import pytest

from tests.node.lab import ENDLESS_JOB, LANGFORD, Node, wait_for
from treeswarm.node.control.client import ask
from treeswarm.node.system import autogroups

# Makes a node's machine seem as a file beside its state folder says.
SENSORS = """
import pathlib
from treeswarm.node.system import cgroups, host
said = pathlib.Path({path!r}).read_text
host.is_on_battery = lambda: said() == "battery"
host.memory = lambda: (cgroups.Memory(1 << 34, 0 if said() == "memory" else 1 << 34),)
from treeswarm.__main__ import main
main()
"""


def in_three_days():
    return time.strftime("%a", time.localtime(time.time() + 3 * 86_400))


def cause(node, name=None):
    return node.peers().get(name or node.name, {}).get("pause", {}).get("cause")


def test_a_node_outside_its_hours_says_so_and_resume_does_not_lift_them(lab):
    day = in_three_days()
    node = lab.node("a", "--hours", f"{day} 12:00-13:00")
    assert (node.peers()["a"]["state"], cause(node)) == ("paused", "hours")
    assert ask(node.state / "node", "pause", paused=True)["pause"]["cause"] == "asked"
    said = node.command("node", "resume")
    assert said == f"still paused until {day} 12:00 (outside its hours)\n"


@pytest.mark.slow
def test_others_do_the_job_of_a_node_outside_its_hours_and_can_say_why(lab):
    day = in_three_days()
    lab.node("a", "--hours", f"{day} 12:00-13:00").stop()
    first = lab.node("a")
    job = first.submit("langford", 11)
    second = lab.node("b", via=first)
    assert first.result(job)["result"]["count"] == LANGFORD[11]
    assert not psutil.Process(first.process.pid).children()
    assert f"a is paused until {day} 12:00 (outside its hours)" in second.command("status")

    assert second.command("node", "pause", "--for", "1s").startswith("paused until")
    wait_for(lambda: "taking work again" in second.log())
    assert "`fry` is not a day" in lab.refusal("node", "start", "--hours", "Mon-Fry")


@pytest.mark.slow
def test_a_node_yields_to_other_logins_and_frees_its_memory_when_it_must(lab):
    sensor = lab.folder / "sensor"
    sensor.write_text("")
    program = [lab.program[0], "-c", SENSORS.format(path=str(sensor))]
    node = lab.node("a", "--nice", 19, program=program)
    runners = psutil.Process(node.process.pid).children
    node.submit(*ENDLESS_JOB)
    for trouble in ("memory", "battery"):
        node.wait_until_searching()
        if autogroups.are_in_effect():
            session = Path(f"/proc/{wait_for(runners)[0].pid}/autogroup")
            wait_for(lambda session=session: session.read_text().endswith("nice 13\n"))
        sensor.write_text(trouble)
        wait_for(lambda trouble=trouble: cause(node) == trouble and not runners())
        sensor.write_text("")
    node.wait_until_searching()


@pytest.mark.slow
def test_a_volunteer_takes_its_hours_from_a_node_file(lab):
    settings = lab.folder / "node.toml"
    settings.write_text(f'hours = "{in_three_days()}"\nmax_load = "25%"\non_battery = true')
    invite = lab.node("a").command("node", "invite", "--role", "volunteer").strip()
    helper = Node(lab, "helper", ["join", invite], ("--config", settings), {})
    assert (helper.peers()["helper"]["state"], cause(helper)) == ("paused", "hours")
    assert "its --max-load is 25%" in helper.log()
