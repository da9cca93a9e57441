"""Damaged files: every reader gives a problem that can be searched, or one clear error.

`python -m tests.test_fuzzing SECONDS` goes on for longer, and names the slowest file too.
"""

import itertools
import random
import re
import sys
import tempfile
import time
from pathlib import Path

import pytest

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.engine.cursor import Cursor
from treeswarm.kernels.registry import family_named
from treeswarm.node.cli.family_commands import _subcommand
from treeswarm.node.cli.node_options import read_given_invite
from treeswarm.p2p.index import WHOLE

ROOT = Path(__file__).parents[1]
V1 = ROOT / "tests" / "fixtures" / "v1"
GRAPHS = [
    b"4 4\n1 2\n1 3\n2 4\n3 4\n",
    b'from,to\n"a b",c\nc,d\n',
    b"c DIMACS\np edge 3 2\ne 1 2\ne 2 3\n",
    b">>graph6<<DQc\n",
    b"%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n2 3\n",
]
FORMULAS = [
    b"c x\np cnf 3 2\n1 -2 0\n2 3 0\n%\n0\n",
    b"p wcnf 2 2 9\n9 1 2 0\n3 -1 0\n",
    b"h 1 2 0\n5 -1 0\n",
]
SAMPLES = {
    "topsorts": GRAPHS,
    "spanning-trees": GRAPHS,
    "sat": FORMULAS[:1],
    "maxsat": FORMULAS,
    "ncsp": [
        (ROOT / "configs" / "ncsp" / f"{name}.mbx").read_bytes()
        for name in ("eco6", "henon12", "3rpr")
    ],
    "triangulations": [
        (V1 / "trees" / "points.dat").read_bytes(),
        b"x,y\n0,0\n1/2,0\n0,1.5\n2,2\n",
    ],
    "job file": [
        (V1 / "job.toml").read_bytes(),
        (ROOT / "configs" / "golomb-15.toml").read_bytes(),
    ],
    "invite": [(V1 / "invite.txt").read_bytes()],
}
PIECES = [
    b"0",
    b"-1",
    b"99",
    b"1e400",
    b"9" * 30,
    b"nan",
    b"\n",
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    "²".encode(),
]
PIECES += [bytes([sign]) for sign in b"[](){},;:\"'#%=-^/. \t\r"]


def damaged(rng, samples):
    parts = re.findall(rb"\w+|.", rng.choice(samples), re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, other = rng.randrange(len(parts) + 1), rng.randrange(len(parts) + 1)
        update = [
            [],
            [rng.choice(PIECES)],
            parts[other : other + rng.choice([1, 9])],
            [rng.randbytes(1)],
        ]
        parts[at : at + rng.choice([0, 1, 1, 5])] = rng.choice(update)
    return b"".join(parts)


def read(reader, path):
    """Returns whether the file was taken."""
    try:
        if reader == "invite":
            read_given_invite(str(path))
        elif reader == "job file":
            _subcommand(str(path), read, {})
        else:
            kind = family_named(reader)
            Cursor(kind(kind.make_problem(path)).kernel(), WHOLE).advance(5)
    except InputError as error:
        assert len(str(error)) < 1_000
        return False
    return True


@pytest.mark.parametrize("reader", SAMPLES)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(reader, tmp_path):
    rng, path, outcomes = random.Random(reader), tmp_path / "input", set()
    for content in [SAMPLES[reader][0], *(damaged(rng, SAMPLES[reader]) for _ in range(80))]:
        path.write_bytes(content)
        outcomes.add(read(reader, path))
    assert outcomes == {True, False}


def fuzz(reader, path, seconds):
    deadline, slowest = time.monotonic() + seconds, (0, b"")
    for seed in itertools.count():
        path.write_bytes(content := damaged(random.Random(seed), SAMPLES[reader]))
        began = time.monotonic()
        try:
            read(reader, path)
        except Exception as error:
            print(reader, repr(error), content)
        slowest = max(slowest, (time.monotonic() - began, content))
        if began > deadline:
            print(
                f"{reader}: {seed:,} files; the slowest took {slowest[0]:.1f} s:",
                slowest[1],
                flush=True,
            )
            return


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or SAMPLES:
            fuzz(name, Path(scratch, "input"), float(sys.argv[1]))
