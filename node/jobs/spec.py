"""From a problem to a job's spec, and from a spec back to its family."""

import contextlib
from collections.abc import Iterator
from typing import TypeAlias, TypeVar

from msgspec.structs import replace

from treeswarm.kernels.contract import TUNING, Family, InputError, JobRules, Problem
from treeswarm.kernels.registry import family_named, is_built_in
from treeswarm.kernels.user.rules import UserRules, is_users_problem
from treeswarm.node.jobs import user_code
from treeswarm.p2p import codec
from treeswarm.p2p.codec import MalformedError
from treeswarm.p2p.protocol.records import MAX_PROBLEM_BYTES, Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError

Tuning: TypeAlias = tuple[tuple[str, str], ...]
Held = TypeVar("Held", bound=JobRules)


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


def family_of(spec: Spec) -> JobRules:
    """What a node holds of a job. A user's search is never imported. Raises UnsupportedJobError."""
    if not is_built_in(spec.family, spec.tree_version):
        with _checking_the_problem():
            if is_users_problem(problem := _problem_of(spec)):
                return _fit_for(spec, UserRules(spec.family, problem))
    return family_with_code(spec)


def holds_the_gil(spec: Spec, tuning: Tuning) -> bool:
    """Of a built-in family, whose tuning may decide it. Raises UnsupportedJobError."""
    family = family_named(spec.family)
    return not (family_with_code(spec, tuning) if family.tuning_keys else family).compiled


def own_programs(spec: Spec) -> tuple[str, ...]:
    """What a run allows: the programs that its own user has named. Raises InputError."""
    return family_with_code(spec).own_programs() if runs_programs(spec) else ()


def why_not_allowed(spec: Spec, allowed: tuple[str, ...]) -> str | None:
    try:
        if runs_programs(spec):
            family_with_code(spec).allow(allowed)
    except (InputError, UnsupportedJobError) as error:
        return str(error)
    return None


def runs_programs(spec: Spec) -> bool:
    """Asked of the class, since a large problem takes long to check."""
    return (
        is_built_in(spec.family, spec.tree_version)
        and family_named(spec.family).allow is not Family.allow
    )


def family_with_code(spec: Spec, tuning: Tuning = ()) -> Family:
    """Raises UnsupportedJobError."""
    try:
        family = family_named(spec.family)
    except InputError:
        raise UnsupportedJobError(user_code.not_installed(spec.family)) from None
    if spec.tree_version != family.tree_version and hasattr(family, "code_hash"):
        raise UnsupportedJobError(user_code.other_code(spec.family))
    if spec.tree_version != family.tree_version:
        side = "here" if spec.tree_version > family.tree_version else "on the submitter"
        raise UnsupportedJobError(
            f"the job numbers its tree by version {spec.tree_version} of `{spec.family}`, and "
            f"this peer by version {family.tree_version}: upgrade treeswarm {side}"
        )
    with _checking_the_problem():
        problem = _problem_of(spec)
        return _fit_for(spec, family(problem | {TUNING: dict(tuning)} if tuning else problem))


def _problem_of(spec: Spec) -> Problem:
    if not isinstance(problem := codec.unpack(spec.problem), dict):
        raise InputError("it is not a table")
    return problem


def _fit_for(spec: Spec, rules: Held) -> Held:
    if spec.listing and (reason := rules.why_not_listed()):
        raise InputError(reason)
    return rules


@contextlib.contextmanager
def _checking_the_problem() -> Iterator[None]:
    try:
        yield
    except (InputError, MalformedError, TypeError, ValueError, LookupError) as error:
        raise UnsupportedJobError(f"the problem is not valid: {error}") from None
