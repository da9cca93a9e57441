"""Another platform's Python, with treeswarm's dependencies, to run on this machine.

    python -m tests.platforms.environment arm|windows FOLDER

makes FOLDER/run, which takes the arguments of `python` and imports this clone.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PYTHON = "3.12"
FOR_TESTS = ["hypothesis", "pytest", "pytest-timeout"]
GLIBC = 28


def run(*command, **variables):
    subprocess.run(list(map(str, command)), env=os.environ | variables, check=True)


def require(*programs):
    if missing := [each for each in programs if not shutil.which(each)]:
        sys.exit(f"error: this needs {' and '.join(missing)} on the path")


def install_python(prefix, platform, *packages):
    shutil.rmtree(prefix, ignore_errors=True)
    run(
        *("micromamba", "create", "--yes", "--quiet", "--prefix", prefix),
        *("--root-prefix", prefix.with_name("downloads"), "--platform", platform),
        *("--override-channels", "--channel", "conda-forge", f"python={PYTHON}", *packages),
        CONDA_OVERRIDE_GLIBC=f"2.{GLIBC}",
    )


def requirements(**markers):
    """pip would judge their markers by this machine, even when it is given another platform."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for each in map(Requirement, project["dependencies"]):
        if not each.marker or each.marker.evaluate(markers):
            each.marker = None
            yield str(each)


def install_wheels(site_packages, tags, wanted):
    run(
        *(sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"),
        *("--target", site_packages, "--python-version", PYTHON),
        *(f"--platform={tag}" for tag in tags),
        *wanted,
        *FOR_TESTS,
    )
    (site_packages / "treeswarm.pth").write_text(os.path.relpath(ROOT, site_packages))


def write_script(path, variables, *command, streams=""):
    exports = shlex.join(f"{name}={value}" for name, value in variables.items())
    path.write_text(
        f"#!/usr/bin/env bash\nunset PYTHONDONTWRITEBYTECODE\nexport {exports}\n"
        f'exec {shlex.join(map(str, command))} "$@" {streams}\n'
    )
    path.chmod(0o755)


def make_arm(folder):
    require("micromamba", "qemu-aarch64-static")
    prefix, script = folder / "python", folder / "run"
    install_python(prefix, "linux-aarch64", f"sysroot_linux-aarch64=2.{GLIBC}", "libstdcxx")
    install_wheels(
        prefix / f"lib/python{PYTHON}/site-packages",
        ["manylinux2014_aarch64", *(f"manylinux_2_{n}_aarch64" for n in range(17, GLIBC + 1))],
        requirements(sys_platform="linux", platform_machine="aarch64"),
    )
    write_script(
        script,
        {"PYTHONHOME": prefix, "TREESWARM_CACHE": folder / "cache"},
        *("qemu-aarch64-static", "-cpu", "cortex-a72", "-E", f"LD_LIBRARY_PATH={prefix}/lib"),
        *("-L", prefix / "aarch64-conda-linux-gnu/sysroot"),
        *("-0", script),  # That becomes `sys.executable`, so child processes are emulated too.
        prefix / f"bin/python{PYTHON}",
    )


def make_windows(folder):
    require("micromamba", "wine", "ld")
    prefix = folder / "python"
    install_python(prefix, "win-64")
    install_wheels(
        prefix / "Lib/site-packages",
        ["win_amd64"],
        [*requirements(sys_platform="win32", platform_machine="AMD64"), "colorama", "tzdata"],
    )
    fill_gaps_in_wine(prefix)
    variables = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        # numpy needs Microsoft's own C library. The rest would download or debug something.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml,winedbg.exe=",
    }
    run("wine", "winecfg", "-v", "win10", **variables)
    # With that C library, Python cannot start on a file that was opened outside Wine.
    pipes = "</dev/null > >(cat) 2> >(cat >&2)"
    write_script(folder / "run", variables, "wine", prefix / "python.exe", streams=pipes)


def fill_gaps_in_wine(prefix):
    # Wine 8 aborts in a WMI query. Without this module, `platform` asks in another way.
    (prefix / "DLLs/_wmi.pyd").unlink()
    # Extensions in Rust take their random numbers from a library that Wine 8 lacks.
    exports = prefix / "bcryptprimitives.def"
    exports.write_text(
        "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
    )
    run("ld", "-m", "i386pep", "--shared", "-e", 0, "-o", exports.with_suffix(".dll"), exports)


if __name__ == "__main__":
    {"arm": make_arm, "windows": make_windows}[sys.argv[1]](Path(sys.argv[2]).absolute())
