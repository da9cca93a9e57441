"""Jobs that real members share with real volunteers."""

import pytest

from tests.node.lab import COINS, wait_for
from tests.node.lending.project import (
    COUNT,
    JOB,
    Project,
    credit_of,
    first_reply,
    invite_to,
    wait_for_returns,
)
from treeswarm.node.control import saved_jobs, volunteer_views
from treeswarm.node.storage import swarm_file
from treeswarm.node.storage.state_dir import StateFolder


@pytest.fixture
def project(lab):
    return Project(lab)


def test_a_volunteer_does_part_of_a_job_and_the_answer_is_exact(project):
    member = project.member("member")
    project.join("helper", invite_to(member))
    job = member.submit(*JOB)
    wait_for_returns(member, job)
    assert member.job(job)["not_lent"] is None

    view = project.finish(member, job)

    assert view["result"] == {"count": COUNT}
    part, stats = view["volunteers"], view["stats"]
    assert 0 < part["checked_nodes"] <= part["nodes"]
    assert stats["nodes"] == part["nodes"] + sum(peer["nodes"] for peer in stats["peers"])
    assert credit_of(member, "helper")["core_hours"] > 0
    words = project.lab.treeswarm("result", job, "--state", member.state).stderr
    assert "volunteers searched" in words


@pytest.mark.slow
def test_a_volunteer_that_miscounts_changes_no_answer_and_loses_its_credit(project):
    member, name = project.member("member"), "[red]\x1b[2J\nliar"
    faulty = project.lab.environment | {"MISCOUNT": "1"}
    liar = project.join("liar", invite_to(member), "--name", name, env=faulty)
    job = member.submit(*JOB)
    wait_for(lambda: credit_of(member, name).get("caught"))

    view = project.finish(member, job)

    assert view["result"] == {"count": COUNT}
    assert "volunteers" not in view
    assert credit_of(member, name)["core_hours"] == 0
    assert liar.process.wait(120) == 1
    logged = (member.state / "node/node.log").read_text()
    for shown in member.log(), logged, member.command("status"), member.command("volunteers"):
        assert r"[red]\x1b[2J\nliar" in shown
        assert "\x1b" not in shown


@pytest.mark.slow
def test_a_member_that_is_killed_keeps_the_returns_and_the_roster(project):
    member = project.member("member")
    invite = invite_to(member)
    helper = project.join("helper", invite)
    job = member.submit(*JOB)
    folder = StateFolder(member.state)
    wait_for(lambda: any("volunteers" in view for view in saved_jobs.jobs(folder)))
    wait_for(lambda: any(e["core_hours"] for e in volunteer_views.of_folder(folder)["volunteers"]))
    member.kill()
    (saved,) = saved_jobs.jobs(folder)
    (credit,) = project.lab.json("volunteers", "--state", member.state)["volunteers"]
    hours = credit["core_hours"]
    assert hours > 0

    member = project.member("member")

    assert member.job(job)["volunteers"]["nodes"] >= saved["volunteers"]["nodes"]
    wait_for(lambda: credit_of(member, "helper")["core_hours"] > hours)  # It has come back.
    assert project.finish(member, job)["result"] == {"count": COUNT}
    assert helper.process.poll() is None


@pytest.mark.slow
def test_a_hub_with_no_workers_lends_and_has_another_member_check(project):
    hub = project.member("hub", "--workers", 0)
    project.join("helper", invite_to(hub))
    job = hub.submit(*JOB)
    wait_for(lambda: "no member has a worker to check" in hub.command("status"))
    checker = project.member("checker", via=hub)
    wait_for_returns(hub, job)
    wait_for(lambda: checker.peers()["hub"].get("volunteers") == 1)

    assert project.finish(hub, job)["result"] == {"count": COUNT}
    assert checker.result(job)["volunteers"]["checked_nodes"] > 0
    wait_for(lambda: credit_of(checker, "helper").get("core_hours"))


@pytest.mark.slow
def test_status_says_why_a_job_stays_with_the_members(project):
    member = project.member("member", "--workers", 0)
    job = member.submit(COINS, 30, "--list", project.lab.folder / "lines")
    assert "not_lent" not in member.job(job)

    invite_to(member)

    assert f"{job[:8]} stays with the members: a listing" in member.command("status")


@pytest.mark.slow
def test_a_new_secret_shuts_a_member_out_and_keeps_the_jobs_and_the_credit(project):
    lab, first = project.lab, project.member("first")
    second = project.member("second", "--allow", "true", via=first)
    outcast = project.member("outcast", "--workers", 0, via=first)
    old_invite, posted = first.invite(), invite_to(first)
    helper = project.join("helper", posted)
    job = first.submit(*JOB)
    wait_for(lambda: credit_of(first, "helper").get("core_hours"))
    helper.stop()
    first.stop()
    second.stop()
    alone = project.member("second", "--workers", 0)
    only_seconds = alone.submit(COINS, 3)
    alone.stop()
    before = swarm_file.load(second.state / "node")

    first = project.member("first", "--new-secret")
    second = project.join("second", first.invite())

    wait_for(lambda: "join with the new invite" in first.process.out.read_text())
    assert credit_of(first, "helper")["core_hours"] > 0
    assert credit_of(first, "helper")["revoked"]
    assert first_reply(posted, wait_for(lambda: first.peers()["first"].get("gateway"))) is None
    after = swarm_file.load(second.state / "node")
    assert (after.home, after.allow) == (before.home, before.allow)
    wait_for(lambda: first.job(only_seconds))
    assert project.finish(first, job)["result"] == {"count": COUNT}
    assert first.peers().keys() == {"first", "second"}
    outcast.stop()
    late = lab.refusal("node", "join", old_invite, "--state", lab.folder / "late")
    assert "another swarm" in late
    second.stop()
    assert "a new secret" in lab.refusal("node", "join", old_invite, "--state", second.state)
