"""The tree of commands."""

from typing import Annotated

import typer

from treeswarm.node.cli import (
    dashboard_command,
    job_commands,
    lab_commands,
    machine_commands,
    node_commands,
    selftest_command,
    status_commands,
    volunteer_commands,
)
from treeswarm.node.cli.family_commands import add_job_command
from treeswarm.node.cli.options import PLAIN

app = typer.Typer(no_args_is_help=True, **PLAIN)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"treeswarm {version('treeswarm')}")
        raise typer.Exit


@app.callback()
def treeswarm(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Exact tree search, on this machine or on a swarm of machines that come and go.

    Example: treeswarm run langford 16
    """


add_job_command(app, job_commands.run)
add_job_command(app, job_commands.submit)
add_job_command(app, job_commands.estimate)
add_job_command(app, selftest_command.selftest)
app.command()(status_commands.status)
app.command()(status_commands.jobs)
app.command()(dashboard_command.dashboard)
app.command()(job_commands.result)
app.command()(job_commands.cancel)
app.command()(job_commands.remove)
app.command()(volunteer_commands.volunteers)
app.command()(volunteer_commands.revoke)
app.command()(machine_commands.families)
app.command()(machine_commands.warm)
app.command()(machine_commands.doctor)
app.add_typer(node_commands.app, name="node")
app.add_typer(lab_commands.app, name="lab")
