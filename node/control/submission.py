"""What `treeswarm submit` and `Swarm.submit` send to their node."""

from pathlib import Path
from typing import Any

from treeswarm.kernels.contract import Data, InputError
from treeswarm.node.control.outgoing_code import Outgoing
from treeswarm.node.jobs import submitted_code
from treeswarm.node.jobs.request import Request
from treeswarm.node.listing.sinks import destination, is_stream
from treeswarm.p2p import codec
from treeswarm.p2p.protocol.records import JobControl, JobUpdate


def submission(
    request: Request, prior: Data, listing: Path | None, code: Outgoing | None
) -> dict[str, Any]:
    """The arguments of the node's `submit`. Raises InputError.

    A key is left out unless it is needed, so that a released node still takes built-in families.
    """
    control = JobControl(options=request.options)
    payload = codec.pack(JobUpdate(request.spec.id, control, request.spec, prior))
    arguments: dict[str, Any] = {"payload": payload, "fresh": request.fresh, "kept": request.kept}
    if listing and is_stream(listing):
        raise InputError("--list: the node writes a swarm's listing, so give it a plain file")
    if listing:
        arguments["listing"] = str(destination(listing, request.options.verify))
    if request.fingerprint:
        arguments["fingerprint"] = request.fingerprint
    if code:
        own = submitted_code.encode(submitted_code.Code(code.source, request.fingerprint))
        arguments |= {"payload": payload + own + code.bundle, "code_at": len(payload)}
        if code.bundle:
            arguments["bundle_at"] = len(payload) + len(own)
    return arguments
