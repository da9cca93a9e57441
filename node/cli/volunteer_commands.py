"""The commands with which a member invites others, and manages its volunteers."""

import sys
import time
from collections.abc import Iterator
from typing import Annotated, Any, Final, Literal, TypeAlias

import typer

from treeswarm.kernels.contract import InputError
from treeswarm.node.cli import status_view
from treeswarm.node.cli.options import AsJson, State, duration
from treeswarm.node.control import client
from treeswarm.node.monitoring import formatting
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.escaping import plain

View: TypeAlias = dict[str, Any]

DEFAULT_LABEL: Final = "volunteers"
LONGEST_DAYS: Final = 3_650
LONGEST_HOST: Final = 253


def invite(
    role: Annotated[
        Literal["member", "volunteer"],
        typer.Option(
            case_sensitive=False, help="A member may do anything; a volunteer only borrows work."
        ),
    ] = "member",
    label: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT", help=f"A name for a volunteers' invite. [default: {DEFAULT_LABEL}]"
        ),
    ] = None,
    expires: Annotated[
        float | None,
        typer.Option(
            parser=duration, metavar="T", help="How long it lasts. [default: until revoked]"
        ),
    ] = None,
    address: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST:PORT", help="A public name or a forwarded port to put in it."),
    ] = None,
    state: State = None,
) -> None:
    """Print an invite to this node's swarm. A member's is a secret; a volunteer's may be posted.

    Example: treeswarm node invite --role volunteer --label class --expires 7d
    """
    folder, places = StateFolder.chosen(state), _checked_addresses(address or [])
    if role == "member":
        if label is not None or expires is not None:
            raise InputError(
                "a member's invite has no label and never expires. Add `--role volunteer`; "
                "or, to shut a member out, use `treeswarm node start --new-secret`"
            )
        print(client.ask_node(folder, "invite", **({"addresses": places} if places else {})))
        return
    label = _checked_label(DEFAULT_LABEL if label is None else label)
    if expires and expires > LONGEST_DAYS * 86_400:
        raise InputError(f"--expires can be at most {LONGEST_DAYS}d; leave it out for no end")
    made = client.ask_node(
        folder, "invite_volunteers", label=label, lasts_s=expires, addresses=places
    )
    print(made["invite"], flush=True)
    _tell(*_hints(made, label, is_forwarded=bool(places)))


def volunteers(state: State = None, as_json: AsJson = False) -> None:
    """List the volunteers with their checked core-hours, and their invites.

    Example: treeswarm volunteers
    """
    folder = StateFolder.chosen(state)
    try:
        view = client.ask_node(folder, "volunteers")
    except client.NotRunningError:
        from treeswarm.node.control import volunteer_views

        if not (view := volunteer_views.of_folder(folder)):
            raise
    if as_json:
        print(formatting.as_json(view))
    else:
        status_view.show(_roster_lines(view))


def revoke(
    label: Annotated[str, typer.Argument(metavar="LABEL", help="As `volunteers` lists it.")],
    state: State = None,
) -> None:
    """End the volunteers' invites that have a label, on every member. Their credit stays.

    Example: treeswarm revoke class
    """
    done = client.ask_node(StateFolder.chosen(state), "revoke", label=label)
    if done["revoked"]:
        _tell(f"revoked {formatting.counted(done['revoked'], 'invite')} labelled `{label}`")
    else:
        _tell(f"`{label}` was revoked already")
    _tell(*_unsaved(done))


def _checked_label(label: str) -> str:
    from treeswarm.p2p.protocol.records import NAME_LENGTH

    try:
        size = len(label.encode())
    except UnicodeError:
        raise InputError("--label is not valid UTF-8") from None
    if size > NAME_LENGTH or not label.strip():
        raise InputError(f"--label must have from 1 to {NAME_LENGTH} bytes, and not only spaces")
    return label


def _checked_addresses(given: list[str]) -> list[str]:
    if not given:
        return []
    from treeswarm.p2p.protocol.records import MAX_ADDRESSES
    from treeswarm.p2p.transports import addresses

    if len(places := list(dict.fromkeys(given))) > MAX_ADDRESSES:
        raise InputError(f"an invite holds at most {MAX_ADDRESSES} addresses")
    for address in places:
        try:
            host, port = addresses.split(address)
        except ValueError:
            host, port = "", 0
        if not port or host in addresses.EVERY_INTERFACE or len(host) > LONGEST_HOST:
            raise InputError(
                f"--address: `{address:.80}` is not a HOST:PORT that others can dial, "
                "such as example.org:8470"
            )
    return places


def _hints(made: View, label: str, is_forwarded: bool) -> Iterator[str]:
    import shlex

    from treeswarm.p2p.transports import addresses

    until = f"until {_date(made['expires'])}, or " if made["expires"] else ""
    command = f"treeswarm revoke {'-- ' * label.startswith('-')}{shlex.quote(label)}"
    yield f"This invite is safe to post. It holds {until}until `{command}`."
    if made["namesakes"]:
        yield f"That also ends {formatting.counted(made['namesakes'], 'earlier invite')}."
    places, listening = ", ".join(made["addresses"]), made["listening"]
    if made["gateway_error"]:
        yield f"warning: {made['gateway_error']}"
    elif is_forwarded:
        yield f"See that {places} leads to {listening[0]}, where this member takes volunteers."
    elif all(map(addresses.is_loopback, made["addresses"])):
        yield (
            f"Only this machine can reach {places}. To take volunteers from others, start the "
            "node again with `--listen 0.0.0.0:7470`, and print a new invite."
        )
    else:
        port = addresses.split(listening[0])[1]
        yield (
            f"Volunteers dial {places}. Open TCP port {port} of this machine to them, and not "
            "the members' port. For a public name or a forwarded port, give --address."
        )
    yield from _unsaved(made)


def _unsaved(reply: View) -> Iterator[str]:
    if cause := reply["save_error"]:
        yield (
            f"warning: this is not saved yet ({cause}). The node keeps trying; if it stops first, "
            "only the other members will remember"
        )


def _tell(*lines: str) -> None:
    for line in lines:
        print(plain(line), file=sys.stderr)


def _roster_lines(view: View) -> list[status_view.Line]:
    if not (view["invites"] or view["volunteers"]):
        hint = "no volunteers; `treeswarm node invite --role volunteer` invites some"
        return [status_view.Line(hint, "dim")]
    people = [
        (each["name"], each["label"], f"{each['core_hours']:,.3f}", _state_of(each))
        for each in view["volunteers"]
    ]
    invites = [
        (
            each["label"],
            _state_of(each) or "open",
            _date(each["expires"]) if each["expires"] else "never",
            f"{each['volunteers']:,}",
            f"{each['lies']:,}" if each["lies"] else "",
        )
        for each in view["invites"]
    ]
    lines = _table(("volunteer", "invite", "core-hours", "state"), people) if people else []
    if not invites:  # A volunteer's own view.
        return lines
    lines += [status_view.Line()] * bool(people)
    return lines + _table(("invite", "state", "expires", "volunteers", "lies"), invites)


def _table(heading: tuple[str, ...], rows: list[Any]) -> list[status_view.Line]:
    """Nothing is clipped, since `revoke` needs a whole label."""
    return status_view.table(heading, rows, [""] * len(rows), widest=sys.maxsize)


def _state_of(row: View) -> str:
    return next((key for key in ("caught", "revoked", "expired", "connected") if row.get(key)), "")


def _date(unix_time: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(unix_time))
