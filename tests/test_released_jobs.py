"""The ids, trees and stopped checkpoints that the first release made still mean the same."""

import functools
import json
from pathlib import Path

import pytest

from tests.kernels.harness import search
from treeswarm.kernels.engine.cursor import tree_hash
from treeswarm.kernels.registry import FAMILIES, family_named
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.spec import family_of, family_with_code, listed, spec_of
from treeswarm.node.listing.file import File
from treeswarm.node.storage import checkpoints
from treeswarm.p2p.protocol.job import replica_of

ROOT = Path(__file__).parents[1]
V1 = ROOT / "tests/fixtures/v1"
JOBS = json.loads((V1 / "jobs/families.json").read_text())
EXAMPLES = json.loads((V1 / "jobs/examples.json").read_text())


def posed(pin):
    name = pin["family"]
    kind = user_code.load_file(ROOT / name)[0] if name.endswith(".py") else family_named(name)
    arguments = {
        key: ROOT / value if str(value).startswith("tests/") else value
        for key, value in pin["arguments"].items()
    }
    return kind, kind.make_problem(**arguments)


def finish(saved):
    """The answer of a checkpoint, once its gaps are searched."""
    job = replica_of([saved], family_of)
    assert job.ledger.segments
    assert not job.ledger.complete
    family = family_with_code(saved.spec)
    parts, knowledge = (
        [(segment.start, segment.results) for segment in job.ledger.segments],
        job.released_knowledge(),
    )
    for gap in job.ledger.gaps():
        result, knowledge = search(family, gap, knowledge)
        parts.append((gap.start, (result,)))
    total = functools.reduce(family.combine, (r for _, results in sorted(parts) for r in results))
    return family.answer(total, knowledge)


def test_every_released_family_and_example_is_pinned():
    released = {"langford", "golomb", "topsorts", "spanning-trees", "galton-watson", "uts"}
    released |= {"sat", "maxsat", "ncsp", "triangulations"}
    assert released <= {pin["family"] for pin in JOBS.values()} & FAMILIES.keys()
    assert len(EXAMPLES) == 6


@pytest.mark.parametrize("name", JOBS)
def test_a_job_keeps_its_id_and_its_tree_and_resumes_from_its_checkpoint(name):
    pin = JOBS[name]
    kind, problem = posed(pin)
    assert spec_of(kind, problem).id == pin["job"]

    kernel = kind(problem).kernel()
    assert {index: tree_hash(kernel, index) for index in pin["tree_hashes"]} == pin["tree_hashes"]

    saved = checkpoints.decode((V1 / f"jobs/{name}.checkpoint").read_bytes())
    assert saved.job == pin["job"]
    assert json.loads(json.dumps(finish(saved))) == pin["answer"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_keeps_its_id(name):
    assert spec_of(*posed(EXAMPLES[name])).id == EXAMPLES[name]["job"]


def test_a_listing_keeps_its_id():
    spec = spec_of(*posed({"family": "langford", "arguments": {"n": 8, "method": "miller"}}))
    assert json.loads((V1 / "listing/ids.json").read_text()) == {
        "run": listed(spec, "/data/sequences.txt").id,
        "submit": listed(spec, "0123456789abcdef", "/data/sequences.txt").id,
    }


def test_a_stopped_listing_goes_on_from_its_bookmark(tmp_path):
    lines = (V1 / "listing/sequences.txt").read_bytes()
    (tmp_path / "bookmark").write_bytes((V1 / "listing/stopped.listing").read_bytes())
    (tmp_path / "out").write_bytes(lines + b"half a li")

    sink = File(tmp_path / "out", tmp_path / "bookmark", fresh=False)
    sink.close()

    assert (tmp_path / "out").read_bytes() == lines
    checkpoint = checkpoints.decode((V1 / "listing/stopped.checkpoint").read_bytes())
    assert sink.saved.ledgers_by_author == checkpoint.ledgers_by_author
    assert finish(checkpoint) == {"count": 150}  # OEIS A014552
