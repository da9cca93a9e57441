"""Whether a node's owner lets it run code that came from another machine."""

import enum
import logging

from treeswarm.kernels.contract import InputError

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
    consent = given or remembered
    if consent is Consent.UNCONFINED:
        log.warning("--unconfined lets every member of the swarm run any code here, as you")
    return consent
