"""Whether a node's owner lets it run code that came from another machine."""

import enum
import logging

from treeswarm.kernels.contract import InputError
from treeswarm.node.errors import NodeError

log = logging.getLogger("treeswarm")


class Consent(enum.Enum):
    NONE = "none"
    CONFINED = "confined"
    UNCONFINED = "unconfined"


def consent_given(accept_code: bool | None, unconfined: bool) -> Consent | None:
    """What the options say; None if they leave it as it was. Raises InputError."""
    if unconfined and not accept_code:
        raise InputError("--unconfined goes only with --accept-code")
    if accept_code is None:
        return None
    if not accept_code:
        return Consent.NONE
    return Consent.UNCONFINED if unconfined else Consent.CONFINED


def settled_consent(remembered: Consent, given: Consent | None) -> Consent:
    """For a node that is starting. Raises NodeError if it cannot confine what it would accept."""
    from treeswarm.node.system.confinement import why_not_confinable

    consent = given or remembered
    if consent is Consent.CONFINED and (reason := why_not_confinable()):
        raise NodeError(
            f"--accept-code{'' if given else ', which this node remembers'}: this machine cannot "
            f"confine other people's code ({reason}). Give --no-accept-code; or, to let that code "
            "do all that you can do here, --accept-code --unconfined"
        )
    if consent is Consent.UNCONFINED:
        log.warning("--unconfined lets every member of the swarm run any code here, as you")
    return consent
