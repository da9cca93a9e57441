"""The commands about what this machine has: families, warm and doctor."""

import inspect
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated

import typer

from treeswarm.kernels.registry import family_named, installed
from treeswarm.node import errors
from treeswarm.node.cli.node_options import read_given_invite
from treeswarm.node.cli.options import State
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.escaping import plain
from treeswarm.node.system.host import usable_cores


def families() -> None:
    """List the families of problems that are installed.

    Example: treeswarm families
    """
    names = installed()
    for name in names:
        try:
            about = (inspect.getdoc(family_named(name).make_problem) or "").partition("\n")[0]
        except Exception as error:  # Another package's code may fail in any way.
            about = f"cannot be loaded: {error}"
        print(plain(f"{name:{max(map(len, names))}}  {about}"))


def warm(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[FAMILY]...", help="[default: all of them]")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Also the kernels for --list.")] = False,
) -> int:
    """Compile kernels ahead of time, so that no job has to wait for that.

    Example: treeswarm warm langford golomb
    """
    from treeswarm.kernels.jit.cache import cache_folder, is_cache_writable

    chosen = [
        name for name in names or installed() if family_named(name).warmup_problems() or names
    ]
    if not is_cache_writable():
        raise errors.NodeError(f"cannot write in {cache_folder()}; set TREESWARM_CACHE to a folder")
    if len(chosen) == 1:
        return _compile(chosen[0], listing)
    with ThreadPoolExecutor(usable_cores()) as pool:  # One process can compile only on one core.
        return max(pool.map(partial(_compile_aside, listing=listing), chosen))


def doctor(
    invite: Annotated[
        str | None,
        typer.Argument(envvar="TREESWARM_INVITE", help="Also try this invite, or a file of one."),
    ] = None,
    state: State = None,
) -> int:
    """Check that this machine is ready to take part, and say what to change if it is not.

    Example: treeswarm doctor invite.txt
    """
    from treeswarm.node.launch.doctor import findings

    status = errors.DONE
    for finding in findings(
        StateFolder.chosen(state), read_given_invite(invite) if invite else None
    ):
        print(f"{finding.grade:8}{finding.topic:9}{plain(finding.text)}", flush=True)
        status = errors.FAILED if finding.grade == "problem" else status
    return status


def _compile(name: str, listing: bool) -> int:
    from treeswarm.kernels.engine.cursor import Cursor
    from treeswarm.p2p.index import WHOLE

    began, kind = time.monotonic(), family_named(name)
    if not kind.warmup_problems():
        print(f"{plain(name)} needs its arguments; `treeswarm estimate` compiles it", flush=True)
        return errors.DONE
    for family in map(kind, kind.warmup_problems()):
        Cursor(family.kernel(), WHOLE).advance(1)
        if listing and not family.why_not_listed():
            Cursor(family.lister(), WHOLE)
    print(f"{name} is ready ({time.monotonic() - began:.0f} s)", flush=True)
    return errors.DONE


def _compile_aside(name: str, listing: bool) -> int:
    command = [sys.executable, "-P", "-m", "treeswarm", "warm", name, *["--list"] * listing]
    return errors.FAILED if subprocess.run(command, check=False).returncode else errors.DONE
