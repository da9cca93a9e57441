"""What each released format stored still opens whole. Never edit a fixture: add a version."""

import functools
import json
from pathlib import Path

import pytest

from tests.kernels.harness import search
from tests.numbering import numbering
from treeswarm.kernels.families.golomb.family import Golomb
from treeswarm.kernels.families.langford.family import Langford
from treeswarm.node.cli.settings_file import SettingsFile
from treeswarm.node.jobs.spec import family_of, spec_of
from treeswarm.node.listing.bookmark import read_bookmark
from treeswarm.node.storage import checkpoints, swarm_file
from treeswarm.node.storage.file_format import decode_file
from treeswarm.p2p import codec
from treeswarm.p2p.protocol.job import replica_of
from treeswarm.p2p.transports.invite import Invite, read_invite

V1 = Path(__file__).with_name("fixtures") / "v1"
V2 = V1.with_name("v2")


def test_checkpoints_open_and_their_trees_are_numbered_as_they_were():
    problems = {
        "godfrey": (Langford, Langford.make_problem(15)),
        "miller": (Langford, Langford.make_problem(12, method="miller")),
        "golomb": (Golomb, Golomb.make_problem(11, all=True, first_ruler=False)),
    }
    answers = {}
    for name, (family, problem) in problems.items():
        update = checkpoints.decode((V1 / f"{name}.checkpoint").read_bytes())
        assert update.job == spec_of(family, problem).id
        job = replica_of([update], family_of)
        assert job.ledger.segments
        assert not job.ledger.complete
        parts, knowledge = (
            [(segment.start, segment.results) for segment in job.ledger.segments],
            job.knowledge,
        )
        for gap in job.ledger.gaps():
            result, knowledge = search(job.rules, gap, knowledge)
            parts.append((gap.start, (result,)))
        total = functools.reduce(job.rules.combine, (r for _, rs in sorted(parts) for r in rs))
        answers[name] = job.rules.answer(total, knowledge)["count"]
    assert answers == {"godfrey": 39_809_640, "miller": 108_144, "golomb": 2}  # OEIS


@pytest.mark.parametrize("fixture", sorted(V1.glob("trees/*.json")), ids=lambda path: path.stem)
def test_a_problem_has_the_id_and_the_blocks_that_it_had(fixture):
    assert numbering(fixture).items() <= json.loads(fixture.read_text()).items()


def test_a_problem_that_is_kept_beside_its_checkpoint_opens():
    update = checkpoints.decode((V1 / "apart.checkpoint").read_bytes(), V1 / "apart.problem")
    assert update.spec == spec_of(Langford, Langford.make_problem(12, method="miller"))


def test_a_bookmark_opens():
    bookmark = read_bookmark(V1 / "langford.listing")
    (segment,) = bookmark.saved.ledgers_by_author[""]
    assert (bookmark.length, segment.results) == (len("3 1 2 1 3 2\n"), (1,))


def test_an_invite_a_swarm_file_and_a_job_file_open():
    secret = bytes(range(20))
    assert read_invite((V1 / "invite.txt").read_text()) == Invite(secret, ("127.0.0.1:7470",))
    swarm = swarm_file.load(V1)
    assert (swarm.secret, swarm.port, swarm.contacts) == (secret, 7470, [("127.0.0.1:7471",)])
    assert SettingsFile(V1 / "job.toml").values == {"family": "golomb", "marks": 12, "peers": 2}


def test_checkpoints_with_epochs_open():
    def merged(*names):
        saved = [checkpoints.decode((V2 / f"{name}.checkpoint").read_bytes()) for name in names]
        return replica_of(saved, family_of)

    stopped, fresh = merged("stopped"), merged("fresh", "stopped")

    assert stopped.ledger.segments
    assert not stopped.ledger.complete
    assert stopped.history.epochs.keys() == fresh.history.discarded.keys()
    assert fresh.rules.answer(fresh.ledger.root, None) == {"count": 39_809_640}  # OEIS A014552
    assert merged("fresh", "removed") is None


def test_checkpoints_with_sums_and_real_values_open_without_their_code():
    def answer(name):
        job = replica_of([checkpoints.decode((V2 / f"{name}.checkpoint").read_bytes())], family_of)
        return job.rules.answer(job.ledger.root, job.knowledge)

    partitions = [1, 1, 2, 3, 5, 7, 11, 15, 22, 30, 42, 56, 77]  # OEIS A000041
    assert answer("sums")["sums"]["by_total"] == partitions
    # The convex pentagon (0, 0), (1.5, -2), (3, 0), (3, 4), (0, 4).
    assert answer("real-value") == {"value": 2.5 + 2.5 + 4 + 3 + 4, "solution": [0, 4, 1, 2, 3]}


def test_a_checkpoint_with_volunteers_returns_and_code_opens():
    job = replica_of([checkpoints.decode((V2 / "volunteers.checkpoint").read_bytes())], family_of)

    assert job.rules.answer(job.ledger.root, None) == {"count": 39_809_640}  # OEIS A014552
    assert not job.results.trusted.complete
    assert job.volunteers_nodes == (1_000 + 70, 50 + 7)  # One account, and some that are settled.
    assert [each.discarded for each in job.returns.values()] == [{"f" * 16}]
    assert job.code.content == b"the source of a search"


@pytest.mark.parametrize("name", ["stopped", "fresh", "removed"])
def test_a_checkpoint_without_volunteers_or_code_has_no_field_for_them(name):
    content = (V2 / f"{name}.checkpoint").read_bytes()
    stored = codec.unpack(decode_file(checkpoints.MAGIC, checkpoints.VERSION, content))
    written = codec.unpack(codec.pack(checkpoints.decode(content)))

    # The extension's first field is the history, which has grown since for another reason.
    assert written[-1][1:] == stored[-1][1:]
