import dataclasses
import json
import shutil
from pathlib import Path

import pytest

from treeswarm.node.consent import Consent
from treeswarm.node.errors import NodeError
from treeswarm.node.storage import volunteer_file

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def kept(tmp_path):
    shutil.copy(FIXTURES / "v2" / "volunteer.json", tmp_path)
    return volunteer_file.load(tmp_path)


def test_the_first_version_opens_whole_and_names_the_same_volunteer(kept):
    assert (kept.name, kept.members) == ("desk", [("127.0.0.1:8471",)])
    assert (kept.load, kept.consent) == (["/searches/queens.py"], Consent.CONFINED)
    assert kept.read_invite().label == "class"
    assert kept.token_for_members().hex() == "2198436d985cade01755574e53693174"


def test_another_swarm_is_given_another_token_even_for_the_same_key(kept):
    before = kept.token_for_members()
    kept.invite = dataclasses.replace(kept.read_invite(), server_key=bytes(32)).text()
    assert len({before, kept.token_for_members(), kept.token}) == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "from a later treeswarm"),
        ({"invite": "ts2-abc"}, "is damaged"),
        ({"invite": (FIXTURES / "v1" / "invite.txt").read_text()}, "not a volunteer's"),
        ({"token": "AAEC"}, "is damaged"),
        ({"name": "x" * 1000}, "is damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_named(kept, tmp_path, change, words):
    path = volunteer_file.path_in(tmp_path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(NodeError, match=f"volunteer.json.*{words}"):
        volunteer_file.load(tmp_path)
