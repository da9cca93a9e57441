"""The Golomb pruning table against brute force, and its life on disk."""

import itertools
import random

import numpy as np
import pytest

from treeswarm.kernels.families.golomb import table as tables
from treeswarm.kernels.families.golomb.table import (
    CEILING,
    SEARCHED_GAPS,
    SETS,
    SHORT,
    pruning_table,
)


def members(column):
    return {bit + 1 for bit in range(SHORT) if column >> bit & 1}


def fits(gaps, length, used, marks=(0,)):
    """Whether some ruler with this many more gaps avoids `used` and ends within `length`."""
    if not gaps:
        return True
    unused = (distance for distance in itertools.count(1) if distance not in used)
    for place in range(marks[-1] + 1, length - sum(itertools.islice(unused, gaps - 1)) + 1):
        fresh = {place - mark for mark in marks}
        if used.isdisjoint(fresh) and fits(gaps - 1, length, used | fresh, (*marks, place)):
            return True
    return False


@pytest.mark.parametrize("gaps", range(1, SEARCHED_GAPS + 1))
def test_searched_entries_are_exact(gaps):
    rng = random.Random(gaps)
    for column in [0, SETS - 1, *rng.sample(range(SETS), 600 // gaps**2)]:
        least = int(pruning_table(32)[gaps, column])

        assert not fits(gaps, least - 1, members(column))
        assert least >= CEILING or fits(gaps, least, members(column))


def test_entries_past_the_searched_rows_are_lower_bounds():
    gaps = SEARCHED_GAPS + 1
    for column in [0, SETS - 1, *random.Random(0).sample(range(SETS), 2)]:
        assert not fits(gaps, int(pruning_table(32)[gaps, column]) - 1, members(column))


def test_sums_of_unused_distances():
    sums = tables.sums_of_unused(31)
    for column in [0, SETS - 1, *random.Random(0).sample(range(SETS), 200)]:
        unused = sorted(set(range(1, 60)) - members(column))
        assert sums[:, column].tolist() == [sum(unused[:gaps]) for gaps in range(31)]


@pytest.mark.parametrize("marks", [2, 9, 14, 29])
def test_no_row_speaks_of_the_whole_ruler(marks):
    assert len(pruning_table(marks)) - 1 < marks - 1


def test_a_damaged_file_is_built_again(tmp_path, monkeypatch):
    right, build = pruning_table(13), pruning_table.__wrapped__
    monkeypatch.setenv("TREESWARM_CACHE", str(tmp_path))
    build(13)
    (file,) = tmp_path.glob("*.table")
    file.write_bytes(file.read_bytes()[:200_000].ljust(file.stat().st_size, b"\x7f"))

    assert np.array_equal(build(13), right)


def test_no_writable_folder_is_needed(tmp_path, monkeypatch):
    right = pruning_table(13)
    (tmp_path / "file").touch()
    monkeypatch.setenv("TREESWARM_CACHE", str(tmp_path / "file" / "cache"))

    assert np.array_equal(pruning_table.__wrapped__(13), right)
