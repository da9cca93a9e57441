"""Which code a node runs, and whether confined."""

import hashlib

import pytest

from treeswarm.node import consent
from treeswarm.node.consent import Consent
from treeswarm.node.errors import NodeError
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.bundles.bundle import Bundle, File, encode
from treeswarm.node.jobs.code_choice import choose_code
from treeswarm.node.jobs.submitted_code import Code, SubmittedCode
from treeswarm.node.jobs.traits import Traits
from treeswarm.node.jobs.user_code import Source
from treeswarm.node.system import confinement
from treeswarm.p2p.protocol.records import Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError

TRAITS = Traits(1 << 40, True, False, False, "deep")
SPEC = Spec("chosen", TRAITS.tree_version, b"")


def bundle(text="", family="chosen"):
    return encode(Bundle(family, TRAITS, "Chosen", File("chosen.py", text)))


@pytest.fixture(autouse=True)
def _nothing_loaded(monkeypatch):
    monkeypatch.setattr(user_code, "_SOURCES", {})


def chosen(agreed, content=None, submitted=None):
    return choose_code(SPEC, "print", content or bundle(), submitted or SubmittedCode(None), agreed)


def test_code_from_a_peer_needs_consent_each_time_and_never_becomes_the_owners():
    assert chosen(Consent.CONFINED).confined_as == hashlib.sha256(bundle()).hexdigest()
    assert chosen(Consent.UNCONFINED).confined_as is None
    with pytest.raises(UnsupportedJobError, match="--accept-code"):
        chosen(Consent.NONE)


def test_two_bundles_never_share_a_runner():
    one, other = (chosen(Consent.UNCONFINED, bundle(text)).source for text in ("a = 1", "a = 2"))
    assert one.runner_key != other.runner_key


@pytest.mark.parametrize("agreed", Consent)
def test_the_owners_code_comes_first_whatever_a_peer_sends(agreed):
    user_code.offer(loaded := Source({"chosen": TRAITS}, file=b"loaded.py"))
    assert chosen(agreed) == chosen(agreed, b"rubbish") == (loaded, None)

    submitted, own = SubmittedCode(None), Source({"chosen": TRAITS}, file=b"submitted.py")
    submitted.hold(SPEC.id, Code(own, "print"))
    assert chosen(agreed, submitted=submitted) == (own, None)


def test_loaded_code_with_another_fingerprint_gives_way_to_a_confined_bundle():
    user_code.offer(Source({"chosen": Traits(SPEC.tree_version, True, False, False, "other")}))
    assert chosen(Consent.CONFINED).confined_as


@pytest.mark.parametrize("content", [b"rubbish", bundle(family="another")])
def test_a_bundle_that_is_not_the_jobs_is_a_reason_to_skip(content):
    with pytest.raises(UnsupportedJobError, match="submit it again"):
        chosen(Consent.CONFINED, content)


def test_a_machine_that_cannot_confine_refuses_unless_its_owner_insists(monkeypatch):
    monkeypatch.setattr(confinement, "why_not_confinable", lambda: "no Landlock")
    for remembered, given in [(Consent.NONE, Consent.CONFINED), (Consent.CONFINED, None)]:
        with pytest.raises(NodeError, match=r"no Landlock.*--unconfined"):
            consent.settled_consent(remembered, given)
    for given in (Consent.NONE, Consent.UNCONFINED):
        assert consent.settled_consent(Consent.CONFINED, given) is given
