"""Jobs too large to finish start, stop and are estimated."""

from pathlib import Path

import pytest

CONFIGS = Path(__file__).parents[3] / "configs"


@pytest.mark.parametrize("name", ["langford-32", "golomb-29"])
def test_an_open_instance_starts_stops_and_resumes(lab, name):
    command = ("run", CONFIGS / f"{name}.toml", "--workers", 1, "--time-limit", 1)

    first, second = lab.json(*command, status=3), lab.json(*command, status=3)

    assert 0 < first["stats"]["nodes"] < second["stats"]["nodes"]
    assert 0 < second["progress"] < 0.01


def test_estimate_prints_core_hours_with_a_range(lab):
    found = lab.json("estimate", CONFIGS / "langford-20.toml", "--seconds", 0.5)

    assert 0 < found["core_hours_low"] < found["core_hours"] < found["core_hours_high"]
