"""The code that is submitted with a job: for the user's own node, and for the other peers."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from treeswarm.kernels.contract import Family, InputError
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.bundles import bundle as bundles
from treeswarm.node.jobs.user_code import Source
from treeswarm.node.system.escaping import plain


class Outgoing(NamedTuple):
    source: Source  # Which may be a pickle, and stays with the user's own node.
    bundle: bytes  # Empty if the code cannot travel.
    notice: str  # One line, for the user.


def code_of_file(family: type[Family]) -> Outgoing | None:
    """None for a family that is not from a file."""
    source = user_code.source_of(family.name)
    if not (source and source.file):
        return None
    from treeswarm.node.jobs.bundles import packing

    packed = packing.pack_file(family, Path(os.fsdecode(source.file)), source.content)
    notice = _sent(packed.bundle) if packed.bundle else _not_sent(family, packed.why_no_bundle)
    return Outgoing(replace(source, modules=packed.modules), packed.bundle, notice)


def code_of_class(search: Any) -> tuple[type[Family], Outgoing]:
    """A class as it is now. Raises InputError."""
    from treeswarm.node.jobs.bundles import packing

    family, source = user_code.pack_class(search)
    packed = packing.pack_class(family)
    source = replace(source, modules=packed.modules)
    if reason := packed.why_no_bundle or _why_another_class(family, packed.bundle):
        return family, Outgoing(source, b"", _not_sent(family, reason))
    return family, Outgoing(source, packed.bundle, _sent(packed.bundle))


def _why_another_class(family: type[Family], bundle: bytes) -> str | None:
    """A class in memory may not be what its text makes, so try that as a peer would."""
    from treeswarm.node.runner.hosts import searches_of

    try:
        found = searches_of(Source(bundle=bundle), family.name)
    except InputError as error:
        return f"it does not run apart from this program: {error}"
    if found != {family.name: bundles.decode(bundle).traits}:
        return "something that it reads is not as its source text would make it"
    return None


def _sent(content: bytes) -> str:
    from treeswarm.node.jobs.bundles.packing import EXCERPT

    bundle = bundles.decode(content)
    excerpt = f"the class {bundle.class_name} with what it uses"
    names = [excerpt if each.name == EXCERPT else each.name for each in bundle.files]
    return plain(f"sent with the job, to every peer: {', '.join(names) or 'the name of its class'}")


def _not_sent(family: type[Family], reason: str) -> str:
    return plain(
        f"warning: the code of `{family.name}` is not sent, as {reason}. The job runs on this "
        "node, and on those that have the search from --load"
    )
