"""What could keep this machine from taking part, and what to change."""

import importlib.util
import os
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Final, Literal, NamedTuple

from treeswarm.node.control import listener
from treeswarm.node.launch import folder_checks, join
from treeswarm.node.storage.state_dir import StateFolder, sync_folder
from treeswarm.node.system import confinement, host, quotas
from treeswarm.node.system.mounts import mount_of
from treeswarm.p2p.transports import addresses
from treeswarm.p2p.transports.invite import Invite, VolunteerInvite

VECTORS: Final = {
    "avx512bw": "AVX-512, 512",
    "avx2": "AVX2, 256",
    "neon": "NEON, 128",
    "sse2": "SSE2, 128",
}
MPI_PATIENCE_S: Final = 20
# It loads the library and starts nothing, for that may abort, or hang on a login node.
_ASK_MPI: Final = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "print(MPI.Get_library_version())"
)


class Finding(NamedTuple):
    grade: Literal["ok", "note", "problem"]
    topic: str
    text: str


def findings(state: StateFolder, invite: Invite | VolunteerInvite | None) -> Iterator[Finding]:
    yield _cores()
    yield _vectors()
    yield _cache()
    yield (folder := _state(state))
    if folder.grade != "problem":
        yield from _file_system(state)
    yield _network()
    yield _confinement()
    yield _mpi()
    if importlib.util.find_spec("matplotlib") is None:
        yield Finding("note", "plots", "for --plot and a report's plots, install matplotlib")
    if invite:
        yield from _addresses(invite)


def _cores() -> Finding:
    usable, present = host.usable_cores(), os.cpu_count() or 1
    if usable < present:
        return Finding(
            "note", "cores", f"{usable} of {present}; an affinity or a quota bars the rest"
        )
    return Finding("ok", "cores", f"{usable}, on {platform.system()} {platform.machine()}")


def _vectors() -> Finding:
    import llvmlite.binding as llvm

    if name := os.environ.get("NUMBA_CPU_NAME"):
        return Finding("note", "vectors", f"NUMBA_CPU_NAME has the kernels compiled for {name}")
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        features = {}
    widest = next((text for feature, text in VECTORS.items() if features.get(feature)), None)
    if not widest:
        return Finding(
            "note", "vectors", "none are known here; every family runs, some more slowly"
        )
    return Finding("ok", "vectors", f"{widest} bits, on {llvm.get_host_cpu_name()}")


def _cache() -> Finding:
    from treeswarm.kernels.jit.cache import cache_folder, is_cache_writable

    if not is_cache_writable():
        cost = "so every run compiles again; set TREESWARM_CACHE to a folder"
        return Finding("problem", "cache", f"cannot write in {cache_folder()}, {cost}")
    if not any(cache_folder().glob("*.code")):
        return Finding("note", "cache", f"{cache_folder()} is empty; `treeswarm warm` fills it")
    return Finding("ok", "cache", str(cache_folder()))


def _nearest(state: StateFolder) -> Path:
    return next(path for path in (state.root, *state.root.parents) if os.path.exists(path))  # noqa: PTH110


def _state(state: StateFolder) -> Finding:
    nearest = _nearest(state)
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        return Finding("problem", "state", f"cannot write in {state.root}; give --state DIR")
    if not (free := shutil.disk_usage(nearest).free):
        return Finding("problem", "state", f"the disk of {state.root} is full; make room there")
    kind = mount_of(nearest).kind
    return Finding("ok", "state", f"{state.root}, with {free / 1e9:.1f} GB free, on {kind}")


def _file_system(state: StateFolder) -> Iterator[Finding]:
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=_nearest(state)) as name:
            trial = Path(name)
            yield _locks(trial)
            yield _sockets(trial, state)
            if sync_folder(trial):
                yield Finding("ok", "fsync", "files and folders are synced")
            else:
                cost = "a power cut may bring back the checkpoint before the last"
                yield Finding("note", "fsync", f"files are synced, but folders cannot be; {cost}")
            if not folder_checks.keeps_files_private(trial):
                advice = "so see that its own access rules keep others from the swarm's secret"
                yield Finding("note", "modes", f"the file system ignores them, {advice}")
    except OSError as error:
        cause = f"{state.root} cannot be used ({error.strerror})"
        yield Finding("problem", "state", f"{cause}; give --state DIR")


def _locks(trial: Path) -> Finding:
    if (reach := folder_checks.lock_reach(trial)) == "all":
        return Finding("ok", "locks", "file locks work in the state folder")
    lack = "flock does not work here" if reach == "none" else "other hosts may not see flock here"
    cost = "after a crash only this host can take it over unaided"
    return Finding("note", "locks", f"{lack}, so a claim guards the state folder; {cost}")


def _sockets(trial: Path, state: StateFolder) -> Finding:
    place = folder_checks.control_address(trial)
    if isinstance(place, str):
        way = f"commands reach the node by TCP on {place}, with a secret"
        return Finding("note", "sockets", f"no Unix socket can be bound, so {way}")
    if not listener.fits_in(state.node):
        cause = "the state folder's path is too long for a Unix socket"
    elif place != trial and listener.fits_in(trial):
        cause = "the state folder takes no Unix socket"
    else:
        return Finding("ok", "sockets", "commands reach the node by a Unix socket")
    return Finding("note", "sockets", f"{cause}, so the node puts it in a temporary folder")


def _network() -> Finding:
    versions = (("IPv4", socket.AF_INET, "127.0.0.1"), ("IPv6", socket.AF_INET6, "::1"))
    found, lacking = [], []
    for name, family, loopback in versions:
        if hosts := addresses.outward_hosts(family):
            found.append(f"{name} at {hosts[0]}")
        elif addresses.has_loopback(loopback):
            found.append(f"{name} on loopback only")
        else:
            lacking.append(f"no {name}")
    text = "; ".join(found + lacking)
    if not addresses.has_loopback(addresses.loopback()):
        return Finding("problem", "network", f"{text}; bring the loopback interface up")
    return Finding("ok", "network", text)


def _confinement() -> Finding:
    if reason := confinement.why_not_confinable():
        return Finding("note", "sandbox", f"--accept-code cannot confine code here: {reason}")
    memory_bytes, disk_bytes, _ = quotas.limits()
    caps = f"{memory_bytes / 1e9:.1f} GB of memory and {disk_bytes / 1e9:.1f} GB of disk"
    return Finding("ok", "sandbox", f"--accept-code confines with {confinement.MEANS}, to {caps}")


def _mpi() -> Finding:
    if importlib.util.find_spec("mpi4py") is None:
        return Finding("note", "MPI", "for --mpi, install mpi4py")
    try:
        command = [sys.executable, "-P", "-c", _ASK_MPI]
        version = subprocess.check_output(
            command, stderr=subprocess.DEVNULL, timeout=MPI_PATIENCE_S
        )
    except subprocess.SubprocessError:
        return Finding(
            "note", "MPI", "mpi4py finds no library; load the cluster's, or install mpich"
        )
    return Finding(
        "ok", "MPI", " ".join(version.decode(errors="replace").partition("\n")[0].split())
    )


def _addresses(invite: Invite | VolunteerInvite) -> Iterator[Finding]:
    """One that answers is enough to join."""
    with ThreadPoolExecutor() as pool:
        attempts = pool.map(lambda each: join.try_invite(invite, (each,)), invite.addresses)
        answers = {address: answer for each in attempts for address, answer in each.items()}
    for address, answer in answers.items():
        if answer == "admitted":
            yield Finding("ok", "invite", f"a member answers at {address}")
        else:
            advice = str(join.failure({address: answer}))
            yield Finding("note" if "admitted" in answers.values() else "problem", "invite", advice)
