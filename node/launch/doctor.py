"""What could keep this machine from taking part, and what to change."""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Final, Literal, NamedTuple

from treeswarm.node.launch import join
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system import confinement, host, quotas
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
    yield _state(state)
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


def _state(state: StateFolder) -> Finding:
    nearest = next(path for path in (state.root, *state.root.parents) if os.path.exists(path))  # noqa: PTH110
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        return Finding("problem", "state", f"cannot write in {state.root}; give --state DIR")
    if not (free := shutil.disk_usage(nearest).free):
        return Finding("problem", "state", f"the disk of {state.root} is full; make room there")
    return Finding("ok", "state", f"{state.root}, with {free / 1e9:.1f} GB free")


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
