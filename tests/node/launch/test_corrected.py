"""A checkpoint of the first release, for a search whose integers it turned into floats."""

import shutil
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[2] / "fixtures" / "v1" / "corrected"
JOB = "2ea36114d3d60e40"
PAIRS = 60 * 59  # The checkpoint says 1,484.


def with_released_run(state):
    (state / "runs" / JOB).mkdir(parents=True)
    shutil.copy(FIXTURES / "pairs.checkpoint", state / "runs" / JOB / f"{JOB}.checkpoint")
    return state


@pytest.mark.slow
def test_a_finished_released_run_is_searched_again_and_only_once(lab, tmp_path):
    for name in "first", "second":  # The second has its kernel from the cache.
        state = with_released_run(tmp_path / name)
        words = ("run", FIXTURES / "masks.py", 60, "--workers", 1, "--state", state)
        done = lab.treeswarm(*words)
        assert done.stdout == f"pairs(60, 2) = {PAIRS:,}\n"
        assert "release's arithmetic" in done.stderr
        assert "set aside" in done.stderr

    again = lab.treeswarm(*words)
    assert again.stdout == done.stdout
    assert "resumed: the saved run had finished" in again.stderr
