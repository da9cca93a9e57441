"""From a problem to a job's spec, and from a spec back to its family."""

from typing import TypeAlias

from msgspec.structs import replace

from treeswarm.kernels.contract import TUNING, Family, InputError, Problem
from treeswarm.kernels.registry import family_named
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.records import MAX_PROBLEM_BYTES, Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError

Tuning: TypeAlias = tuple[tuple[str, str], ...]


def spec_of(family: type[Family], problem: Problem) -> Spec:
    """Raises InputError."""
    packed = codec.pack({key: problem[key] for key in sorted(problem) if key != TUNING})
    if len(packed) > MAX_PROBLEM_BYTES:
        raise InputError(f"the problem is past the limit of {MAX_PROBLEM_BYTES:,} bytes")
    return Spec(family.name, family.tree_version, packed)


def tuning_of(problem: Problem) -> Tuning:
    return tuple(sorted(problem.get(TUNING, {}).items()))


def listed(spec: Spec, *where: object) -> Spec:
    """The job that lists another's objects. Raises InputError if it has none."""
    if reason := family_of(spec).why_not_listed():
        raise InputError(f"--list: {reason}")
    return replace(spec, listing=listing_token(*where))


def listing_token(*where: object) -> str:
    """Stands for a listing's path and, in a swarm, the author that it was submitted at."""
    return codec.fingerprint(ascii(where))


def family_of(spec: Spec, tuning: Tuning = ()) -> Family:
    """Raises UnsupportedJobError."""
    try:
        family = family_named(spec.family)
    except InputError:
        hint = "install it, or start the node with --load FILE"
        raise UnsupportedJobError(
            f"the family `{spec.family}` is not installed here: {hint}"
        ) from None
    if spec.tree_version != family.tree_version and hasattr(family, "code_hash"):
        raise UnsupportedJobError(
            f"this peer has other code for `{spec.family}` than the submitter had"
        )
    if spec.tree_version != family.tree_version:
        side = "here" if spec.tree_version > family.tree_version else "on the submitter"
        raise UnsupportedJobError(
            f"the job numbers its tree by version {spec.tree_version} of `{spec.family}`, and "
            f"this peer by version {family.tree_version}: upgrade treeswarm {side}"
        )
    try:
        problem = codec.unpack(spec.problem)
        if not isinstance(problem, dict):
            raise InputError("it is not a table")
        instance = family(problem | {TUNING: dict(tuning)} if tuning else problem)
        if spec.listing and (reason := instance.why_not_listed()):
            raise InputError(reason)
        return instance
    except (InputError, MalformedError, TypeError, ValueError, LookupError) as error:
        raise UnsupportedJobError(f"the problem is not valid: {error}") from None
