"""The decisions to pause and to back off, as functions of readings."""

import os
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import psutil
import pytest

from tests.node.lab import wait_for
from treeswarm.node.availability.backoff import BackOff, cores_left, running_time
from treeswarm.node.availability.hours import parse_hours
from treeswarm.node.availability.policy import Decision, Readings, Rules, decide
from treeswarm.node.availability.settings import Settings, settled_rules
from treeswarm.node.errors import NodeError
from treeswarm.node.system import aio
from treeswarm.node.system.autogroups import session_niceness
from treeswarm.node.system.cgroups import Memory
from treeswarm.node.system.load import Descendant, Load, LoadMeter, is_treeswarm
from treeswarm.p2p.protocol.records import Pause

MB = 1 << 20
FIXTURE = Path(__file__).parents[2] / "fixtures/v2/availability.json"


def causes(rules, readings):
    decision, found = Decision(), []
    for each in readings:
        decision = decide(rules, None, decision, each)
        found.append(decision.pause and decision.pause.cause)
    return found


def test_a_node_that_gave_way_to_load_comes_back_only_after_a_calm():
    loads = {0: 0.24, 1: 0.26, 20: 0.24, 25: 0.1, 29: 0.1, 30: 0.1, 31: 0.24}
    readings = [Readings(0, second, load) for second, load in loads.items()]
    assert causes(Rules(max_load=0.25), readings) == [None, *["load"] * 4, None, None]
    assert not any(causes(Rules(), readings))


def test_the_memory_that_the_runners_free_does_not_bring_them_back():
    def reading(second, available_mb, runners_mb=0):
        memory = (Memory(64_000 * MB, 30_000 * MB), Memory(4_000 * MB, available_mb * MB))
        return Readings(0, second, memory=memory, runner_bytes=runners_mb * MB)

    rules, short = Rules(spares_memory=True), [reading(0, 210, 900), reading(1, 190, 900)]
    waiting = [None, "memory", "memory"]
    assert causes(rules, [*short, reading(2, 1_090), reading(3, 1_310)]) == [*waiting, None]
    assert causes(rules, [*short, reading(2, 1_090), reading(301, 1_090)]) == [*waiting, None]
    assert causes(rules, [*short, reading(301, 390)]) == waiting
    assert not any(causes(Rules(), short))


def test_a_battery_pauses_only_a_node_that_spares_it():
    readings = [Readings(0, 0, is_on_battery=each) for each in (False, True, False)]
    assert causes(Rules(spares_battery=True), readings) == [None, "battery", None]
    assert not any(causes(Rules(), readings))


def test_a_timed_pause_ends_by_the_wall_clock_and_says_when_work_really_resumes():
    def hour(number):
        return datetime(2026, 1, 13, number).timestamp()

    def pause(now, until):
        request = Pause("asked", "", until and hour(until))
        found = decide(rules, request, Decision(), Readings(hour(now), 0)).pause
        return found and (found.cause, found.until)

    rules = Rules(hours=parse_hours("19-7"))
    assert pause(now=1, until=3) == ("asked", hour(3))
    assert pause(now=3, until=3) is None
    assert pause(now=6, until=8) == ("asked", hour(19))
    assert pause(now=9, until=8) == ("hours", hour(19))
    assert pause(now=9, until=None) == ("asked", None)


@pytest.mark.parametrize(
    ("others", "workers", "left"),
    [(0.2, 4, None), (0.5, 4, {0, 2, 3}), (1.1, 3, None), (1.5, 4, {0, 3}), (3.5, 1, set())],
)
def test_the_runners_leave_the_cores_that_others_want(others, workers, left):
    assert cores_left(Load(others, {0: 0.0, 1: 0.5, 2: 0.3, 3: 0.1}), workers) == left


def test_runners_are_stopped_only_as_far_as_their_priority_fails():
    def settled(share_while_running):
        running_s = 1.0
        for _ in range(5):
            running_s = running_time(running_s, running_s * share_while_running)
        return running_s

    assert settled(0.5) == 0.08
    assert settled(0.015) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux backs off")
def test_a_runner_that_was_moved_or_stopped_is_let_go_again():
    cores = os.sched_getaffinity(0)
    by_core = {core: float(core != min(cores)) for core in cores}

    async def back_off(runner):
        load = Load(len(cores) - 1, by_core, (Descendant(runner.pid, runner.pid, len(cores)),))
        control = BackOff(len(cores))
        control.apply([runner.pid], load)
        assert runner.cpu_affinity() == [min(cores)]
        control.apply([runner.pid], load._replace(others=len(cores)))
        wait_for(lambda: runner.status() == psutil.STATUS_STOPPED)
        control.release()
        wait_for(lambda: runner.status() != psutil.STATUS_STOPPED)
        assert set(runner.cpu_affinity()) == cores

    with psutil.Popen(["cat"], stdin=subprocess.PIPE, process_group=0) as runner:
        try:
            assert runner.pid in [each.branch for each in LoadMeter().read().descendants]
            aio.run(back_off(runner))
        finally:
            runner.kill()


@pytest.mark.parametrize("runners", range(1, 7))
def test_all_the_runners_together_weigh_under_a_tenth_of_a_login(runners):
    weight = {13: 56, 14: 45, 15: 36, 16: 29, 17: 23, 18: 18, 19: 15}  # Linux's own table.
    ours = runners * weight[session_niceness(19, runners)]
    assert 0.04 < ours / (ours + 1024) < 0.1


def test_treeswarm_is_told_from_other_programs():
    assert is_treeswarm(["python", "-P", "-m", "treeswarm.node.runner", "19"])
    assert is_treeswarm(["/v/bin/python", "/v/bin/treeswarm", "node", "start"])
    assert not is_treeswarm(["/treeswarm/bin/python", "-m", "pytest", "treeswarm"])
    assert not is_treeswarm(["python", "-m"])
    assert not is_treeswarm([])


def test_settings_are_remembered_until_they_are_lifted(tmp_path):
    assert settled_rules(tmp_path, Settings(), 0) == Rules()
    assert settled_rules(tmp_path, Settings(), 19) == Rules(None, None, True, True)
    shutil.copy(FIXTURE, tmp_path)
    nights = parse_hours("Mon-Fri 19:00-07:00, Sat-Sun")
    assert settled_rules(tmp_path, Settings(), 19) == Rules(nights, 0.25, False, True)

    settled_rules(tmp_path, Settings(hours="always", on_battery=False), 19)
    assert settled_rules(tmp_path, Settings(), 0) == Rules(None, 0.25, True, False)
    assert settled_rules(tmp_path, Settings(max_load=1.0), 0).max_load is None

    (tmp_path / FIXTURE.name).write_text('{"hours": "soon"}')
    with pytest.raises(NodeError, match="is damaged"):
        settled_rules(tmp_path, Settings(), 19)
