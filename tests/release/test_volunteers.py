"""A released member, in a swarm that has a volunteer."""

import os

import pytest

from tests.node.lab import Lab, wait_for
from tests.node.lending.project import COUNT, JOB, Project, invite_to, wait_for_returns

pytestmark = pytest.mark.release


@pytest.fixture
def released(tmp_path):
    lab = Lab(tmp_path, [os.environ["TREESWARM_RELEASE"]])
    lab.environment.pop("PYTHONPATH", None)  # It might lead to this clone.
    yield Project(lab)
    lab.close()


@pytest.mark.parametrize("does_lender_stay", [True, False])
def test_a_released_member_gets_the_right_answer(lab, released, does_lender_stay):
    project = Project(lab)
    new = project.member("new")
    old = released.member("old", via=new)
    wait_for(lambda: len(new.peers()) == len(old.peers()) == 2)
    project.join("helper", invite_to(new))
    job = old.submit(*JOB)
    wait_for_returns(new, job)
    if not does_lender_stay:
        new.stop()

    assert released.finish(old, job)["result"] == {"count": COUNT}
    if does_lender_stay:
        assert new.result(job)["result"] == {"count": COUNT}
