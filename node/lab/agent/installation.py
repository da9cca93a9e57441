"""Finding the wanted version of treeswarm on the host, or installing it."""

import base64
import hashlib
import os
import platform
import shutil
import sys
from pathlib import Path
from typing import Final

from treeswarm.node.lab.agent.channel import HostError, ask, tell
from treeswarm.node.lab.agent.commands import Program, run
from treeswarm.node.lab.agent.locking import locked

INSTALL_S: Final = 3_600.0
COMPLETE: Final = "complete"


def obtain(fingerprint: str, senders: Program | None) -> Program:
    """The treeswarm with that fingerprint. Without `senders`, only a copy of the lab's will do."""
    folder = _data_home() / "treeswarm" / "lab" / _kind_of_machine() / fingerprint
    copy = Program([str(folder / "bin" / "python"), "-P", "-m", "treeswarm"], {})
    if (folder / COMPLETE).exists():
        return copy
    if senders:
        on_path = shutil.which("treeswarm")
        for program in [senders, *([Program([on_path], {})] if on_path else [])]:
            if program.fingerprint() == fingerprint:
                return program
    with locked(folder.with_suffix(".lock"), lambda: tell("step", "waiting for an installation")):
        if not (folder / COMPLETE).exists():
            tell("step", "installing")
            _install(folder, copy, fingerprint)
    return copy


def _data_home() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")


def _base_python() -> Path:
    return Path(sys.executable).resolve()


def _kind_of_machine() -> str:
    """Hosts that agree in this can use one virtual environment."""
    base = f"{_base_python()} {platform.libc_ver()}"
    digest = hashlib.sha256(os.fsencode(base)).hexdigest()[:6]
    return f"{sys.platform}-{platform.machine()}-{sys.implementation.cache_tag}-{digest}"


def _install(folder: Path, copy: Program, fingerprint: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    try:
        installer = _make_environment(folder)
        name, content = ask("wheel")
        (folder / name).write_bytes(base64.b64decode(content))
        run(*installer, folder / name, within_s=INSTALL_S)
        if copy.run("lab", "fingerprint").strip() != fingerprint:
            raise HostError("another treeswarm hides the new one; is PYTHONPATH set there?")
    except HostError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise HostError(f"cannot install: {error}") from None
    (folder / COMPLETE).touch()


def _make_environment(folder: Path) -> list[str | Path]:
    """Returns the command that installs into it. pip comes first, for the host's settings of it."""
    python, base = folder / "bin" / "python", _base_python()
    install = ["install", "--quiet", "--no-input", "--no-compile", "--no-user"]
    try:
        run(base, "-m", "venv", folder)
    except HostError:  # Debian's Python cannot put pip there without the package python3-venv.
        run(base, "-m", "venv", "--clear", "--without-pip", folder)
    else:
        return [python, "-m", "pip", *install]
    if uv := shutil.which("uv"):
        return [uv, "pip", "install", "--quiet", "--python", python]
    try:
        run(base, "-m", "pip", "--version")
    except HostError:
        raise HostError(f"{base} has no pip; install python3-venv or uv there") from None
    return [base, "-m", "pip", "--python", python, *install]
