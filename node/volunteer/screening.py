"""What a volunteer accepts from a member, beyond its being well formed."""

from typing import Final

from msgspec.structs import replace

from treeswarm.kernels.contract import JobRules
from treeswarm.node.jobs.spec import family_of, runs_programs
from treeswarm.p2p.protocol import volunteer_messages as wire
from treeswarm.p2p.protocol.loans import Loan
from treeswarm.p2p.protocol.records import Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError, holds
from treeswarm.p2p.transports import addresses

MAX_PACKAGE_BYTES: Final = 64 << 20
MAX_POLL_S: Final = 60.0
LOANS_PER_WORKER: Final = 4

TOO_LARGE: Final = f"its problem is past a volunteer's limit of {MAX_PACKAGE_BYTES >> 20} MB"
FALSE_KNOWLEDGE: Final = "the member sent knowledge that does not fit the problem"


def rules_for(spec: Spec) -> JobRules:
    """Check a problem before any kernel sees it. Raises UnsupportedJobError."""
    if runs_programs(spec):
        raise UnsupportedJobError("a volunteer never runs a program")
    if spec.listing:
        raise UnsupportedJobError("a volunteer takes no part in a listing")
    rules = family_of(spec)
    # Whether a repeatable job is worth lending depends on its tuning, which only members know.
    if not rules.is_repeatable and (reason := rules.why_not_lent()):
        raise UnsupportedJobError(reason)
    return rules


def fits(loan: Loan, rules: JobRules) -> bool:
    return loan.terms.knowledge is None or holds(rules.accepts, loan.terms.knowledge)


def bounded(reply: wire.Reply, workers: int) -> wire.Reply:
    """The reply without what a volunteer would have to store without end, or could not dial."""
    match reply:
        case wire.Offer():
            # A loan that is left out is offered again, since the member never hears of it.
            standing = reply.standing[: LOANS_PER_WORKER * workers]
            return replace(
                reply,
                standing=standing,
                loans=tuple(loan for loan in reply.loans if loan.number in standing),
                poll_s=min(reply.poll_s, MAX_POLL_S),
                members=tuple(map(well_formed, reply.members)),
            )
        case wire.Redirect(to):
            return wire.Redirect(well_formed(to))
    return reply


def well_formed(places: wire.Addresses) -> wire.Addresses:
    return tuple(filter(_is_address, places))


def _is_address(text: str) -> bool:
    try:
        addresses.split(text)
    except ValueError:
        return False
    return True
