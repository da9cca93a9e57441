"""Which code a node runs for a user's search, and whether confined. Nothing else decides that.

In order of preference:

1. What its owner submitted with the job, over the control socket.
2. What its owner named with `--load`, or installed, if it is the code that the submitter had.
3. The bundle that came with the job, if its owner has consented.

A bundle is only ever read from the job. It is not stored with the first kind, nor offered among
the second, so it cannot come to pass for the owner's.
"""

from typing import Any, NamedTuple

from treeswarm.node.consent import Consent
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.bundles import bundle as bundles
from treeswarm.node.jobs.submitted_code import SubmittedCode
from treeswarm.node.jobs.traits import Traits
from treeswarm.node.jobs.user_code import Source
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.job import Job
from treeswarm.p2p.protocol.records import Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError


def bundle_of(job: Job[Any]) -> bytes:
    return job.code.content if job.code else b""


class Choice(NamedTuple):
    source: Source
    confined_as: str | None = None


def choose_code(
    spec: Spec, fingerprint: str, bundle: bytes, submitted: SubmittedCode, consent: Consent
) -> Choice:
    """Raises UnsupportedJobError, which says what the owner can do."""
    if source := submitted.source_for(spec.id, fingerprint):
        return Choice(source)
    named = user_code.source_of(spec.family)
    traits = named.searches[spec.family] if named else None
    own = Choice(named) if named and traits and traits.tree_version == spec.tree_version else None
    if consent is Consent.NONE or not bundle:
        if own:
            return own  # Its runner compares the fingerprints.
        raise UnsupportedJobError(_why_not(spec.family, bool(named), bool(bundle)))
    try:
        sent = _traits_in(bundle, spec)
    except UnsupportedJobError:
        if own:
            return own
        raise
    if own and traits and traits.deep_hash == sent.deep_hash:
        return own
    confined_as = None if consent is Consent.UNCONFINED else bundles.hash_of(bundle)
    return Choice(Source({spec.family: sent}, bundle=bundle), confined_as)


def _why_not(family: str, has_other_code: bool, has_bundle: bool) -> str:
    if not has_bundle:
        return (user_code.other_code if has_other_code else user_code.not_installed)(family)
    if has_other_code:
        return f"{user_code.other_code(family)}: start it with --accept-code to run theirs"
    return (
        f"this node has not agreed to run code from others, such as `{family}`: start it with "
        "--accept-code, or with --load FILE"
    )


def _traits_in(content: bytes, spec: Spec) -> Traits:
    about = f"the code that came with `{spec.family}`"
    try:
        bundle = bundles.decode(content)
    except bundles.LaterBundleError as error:
        raise UnsupportedJobError(f"{about} cannot be read ({error}): upgrade this one") from None
    except MalformedError as error:
        raise UnsupportedJobError(f"{about} is damaged ({error}): submit it again") from None
    if (bundle.family, bundle.traits.tree_version) != (spec.family, spec.tree_version):
        raise UnsupportedJobError(f"{about} is that of another search: submit it again")
    return bundle.traits
