"""The command, beside real nodes."""

import socket
import subprocess
import sys

import pytest

from tests.node.dashboard.served import TOKEN, Dashboard
from tests.node.lab import ENDLESS_JOB, PATIENCE_S, wait_for
from treeswarm.node.control.client import ask


def states(dashboard):
    return {job["id"]: job["state"] for job in dashboard.swarm()["jobs"]}


def test_it_shows_a_nodes_job_and_no_secret_and_says_when_the_node_is_away(lab):
    node = lab.node("alder", "--workers", 0)
    job = node.submit(*ENDLESS_JOB)
    dashboard = Dashboard(lab, node.state, TOKEN)
    assert dashboard.url == f"http://127.0.0.1:{dashboard.place.port}/?token={TOKEN}"
    assert [each["job"] for each in dashboard.swarm()["maps"]] == [job]
    assert wait_for(lambda: (m := dashboard.metrics())["up",] and m)["job_progress_ratio", job] == 0
    shown = dashboard.get("/") + dashboard.get("/data") + dashboard.get("/metrics")
    assert not any(secret in shown for secret in (TOKEN, node.invite(), str(lab.folder)))

    ask(node.state / "node", "cancel", job=job)
    news = ask(node.state / "node", "overview")
    assert [view["status"] for view in news["jobs"]] == ["cancelled"]
    assert ask(node.state / "node", "overview", since=news["version"])["jobs"] == []
    assert ask(node.state / "node", "overview", since=["before a restart", 10**6])["jobs"]

    node.kill()
    wait_for(lambda: "no node is running" in (dashboard.data()["away"] or ""))
    wait_for(lambda: dashboard.metrics() == {("up",): 0})

    with socket.create_connection(("127.0.0.1", dashboard.place.port), PATIENCE_S) as connection:
        connection.sendall(f"GET /?token={TOKEN} a broken line\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    dashboard.process.terminate()
    assert (dashboard.process.wait(PATIENCE_S), dashboard.process.err.read_text()) == (0, "")


@pytest.mark.slow
def test_it_follows_jobs_through_a_restart_of_the_node(lab):
    node = lab.node("alder")
    small, endless = node.submit("langford", 7), node.submit(*ENDLESS_JOB)
    dashboard = Dashboard(lab, node.state)
    wait_for(lambda: states(dashboard) == {small: "done", endless: "running"})
    assert dashboard.swarm()["jobs"][1]["best"] == "L(2,7) = 26"  # OEIS A014552
    wait_for(lambda: dashboard.swarm()["maps"][0]["holders"])

    node.stop()
    wait_for(lambda: dashboard.data()["away"])
    node = lab.node("alder")
    node.command("remove", small)
    node.command("cancel", endless)
    wait_for(lambda: states(dashboard) == {endless: "cancelled"} and not dashboard.data()["away"])


@pytest.mark.slow
def test_a_member_and_its_volunteer_each_have_one(lab):
    member = lab.node("alder")
    invite = ask(member.state / "node", "invite_volunteers", label="class")["invite"]
    state = lab.folder / "pupil"
    lab.spawn("node", "join", invite, "--state", state, "--name", "pupil", "--workers", 1)
    job = member.submit(*ENDLESS_JOB)
    wait_for((state / "node").exists)
    of_member, of_volunteer = Dashboard(lab, member.state), Dashboard(lab, state)

    wait_for(lambda: states(of_volunteer) == {job: "running"})
    assert ("job_progress_ratio", job) in wait_for(
        lambda: (m := of_volunteer.metrics())["up",] and m
    )
    (row,) = wait_for(lambda: of_member.swarm()["volunteers"])
    assert (row["name"], row["label"]) == ("pupil", "class")
    assert invite not in of_member.get("/data") + of_volunteer.get("/data")


@pytest.mark.slow
def test_bad_input_gets_one_error(lab):
    assert "no node has run" in lab.refusal("dashboard", "--state", lab.folder, status=1)
    (lab.folder / "node").mkdir()
    command = "dashboard", "--state", lab.folder, "--listen"
    assert "HOST:PORT" in lab.refusal(*command, "8470")
    assert "--allow-host" in lab.refusal(*command, "127.0.0.1:0", "--allow-host", "http://a")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert f"cannot listen on {address}" in lab.refusal(*command, address, status=1)


@pytest.mark.slow
def test_no_other_command_imports_the_server():
    modules = "treeswarm.node.cli.app, treeswarm.node.launch.daemon"
    script = f"import sys, {modules}; print({{'aiohttp', 'prometheus_client'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
