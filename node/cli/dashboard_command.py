"""The command that shows the swarm in a browser."""

import os
from typing import Annotated

import typer

from treeswarm.node.cli.options import State
from treeswarm.node.storage.state_dir import StateFolder


def dashboard(
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where to serve. Beyond loopback it needs a token. [default: 127.0.0.1:9470]",
        ),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another name by which browsers may reach it."),
    ] = None,
    state: State = None,
) -> None:
    """Serve a live, read-only page about the swarm, and /metrics for Prometheus.

    Example: treeswarm dashboard
    """
    from treeswarm.node.dashboard import access, server

    token = os.environ.get(access.TOKEN_VARIABLE)
    server.serve(StateFolder.chosen(state), listen, allow_host or [], token)
