"""Settings for all tests."""

import gc
import logging
import os
import sys

import pytest
from hypothesis import settings

from tests.node.lab import Lab

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=200)
settings.load_profile("seeded")

# The tests start hundreds of processes, and each would spend seconds compiling numba's source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(50_000)  # As in the command line; numba's compiler makes many objects.


@pytest.fixture(autouse=True)
def untouched_log():
    """A run in the tests' own process takes the logger over, which would hide lines from caplog."""
    log = logging.getLogger("treeswarm")
    log.propagate = True
    log.setLevel(logging.NOTSET)


@pytest.fixture
def lab(tmp_path):
    """Real processes, which end with the test."""
    lab = Lab(tmp_path)
    yield lab
    lab.close()
