"""The dashboard of a node of the first release."""

import os

import pytest

from tests.node.dashboard.served import Dashboard
from tests.node.lab import ENDLESS_JOB, Lab, wait_for

pytestmark = pytest.mark.release


def test_a_released_node_is_shown_without_a_map(lab):
    released = Lab(lab.folder, [os.environ["TREESWARM_RELEASE"]])
    released.environment.pop("PYTHONPATH", None)  # It might lead to this clone.
    try:
        node = released.node("old", "--workers", 0)
        job = node.submit(*ENDLESS_JOB)
        dashboard = Dashboard(lab, node.state)
        swarm = dashboard.swarm()
        assert ([each["id"] for each in swarm["jobs"]], swarm["maps"]) == ([job], [])
        wait_for(lambda: ("job_progress_ratio", job) in dashboard.metrics())
    finally:
        released.close()
