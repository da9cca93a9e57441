"""The first release's results for a search whose integers it turned into floats."""

from pathlib import Path

import pytest

from tests.node.lab import wait_for
from tests.release.test_mixed_swarm import labs  # noqa: F401

pytestmark = pytest.mark.release

MASKS = Path(__file__).parents[1] / "fixtures" / "v1" / "corrected" / "masks.py"
PAIRS = 60 * 59


def distinct_lines(path):
    lines = path.read_text().splitlines()
    assert len(lines) == len(set(lines))
    return len(lines)


def test_a_finished_listing_is_written_again(labs, tmp_path):  # noqa: F811
    words = ("run", MASKS, 60, "--list", tmp_path / "out", "--state", tmp_path / "state")
    assert labs["old"].json(*words)["result"]["count"] != PAIRS

    assert "release's arithmetic" in labs["new"].treeswarm(*words).stderr
    assert distinct_lines(tmp_path / "out") == PAIRS
    assert "release's arithmetic" not in labs["new"].treeswarm(*words).stderr
    assert distinct_lines(tmp_path / "out") == PAIRS


def test_a_released_node_adds_nothing_to_the_answer(labs, tmp_path):  # noqa: F811
    old = labs["old"].node("old", "--load", MASKS)
    job = old.submit(MASKS, 60)
    assert old.result(job)["result"]["count"] != PAIRS
    new = labs["new"].node("new", "--load", MASKS, via=old)
    wait_for(lambda: new.job(job).get("status") == "done")

    assert new.submit(MASKS, 60) == job
    assert new.result(job)["result"] == {"count": PAIRS}
    assert "release's arithmetic" in new.log()

    longer = new.submit(MASKS, 60, "--length", 5)
    assert new.result(longer)["result"] == {"count": PAIRS * 58 * 57 * 56}

    listing = new.submit(MASKS, 60, "--length", 3, "--list", tmp_path / "out")
    assert new.result(listing)["result"] == {"count": PAIRS * 58}
    assert distinct_lines(tmp_path / "out") == PAIRS * 58
