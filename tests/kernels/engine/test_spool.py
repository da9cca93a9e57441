"""Lines on disk: they come back whole, and leave no file but those that are handed over."""

import sys

import pytest

from treeswarm.kernels.contract import SCRATCH_VARIABLE
from treeswarm.kernels.engine import spool as spooling


@pytest.mark.parametrize("open_files", [0, 1 << 20], ids=["named", "unnamed"])
def test_a_spool_can_be_handed_over_twice(tmp_path, monkeypatch, open_files):
    monkeypatch.setenv(SCRATCH_VARIABLE, str(tmp_path))
    monkeypatch.setattr(spooling, "MAX_OPEN_FILES", open_files)
    spool, lines = spooling.Spool(), [b"%099d\n" % number for number in range(10_000)]
    for line in lines:
        spool.write(line)
    assert spool.read() == b"".join(lines)
    if open_files and sys.platform == "linux":
        assert not any(tmp_path.iterdir())

    for _ in range(2):
        file = tmp_path / spool.hand_over()
        assert file.read_bytes() == b"".join(lines)
        file.unlink()

    del spool
    assert not any(tmp_path.iterdir())
