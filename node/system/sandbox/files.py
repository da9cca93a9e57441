"""Which files a confined process may open.

Landlock grants a folder with all that is beneath it. So no folder is granted merely for being on
the import path, or for being Python's prefix: either may be the home, or the current folder.
"""

import contextlib
import csv
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

import treeswarm
from treeswarm.node.system.sandbox import Policy, UnavailableError

SYSTEM: Final = (
    *("/lib", "/lib64", "/usr/lib", "/usr/lib64", "/etc/ld.so.cache"),  # For extension modules.
    *("/proc/cpuinfo", "/sys/devices/system/cpu"),  # For LLVM to know the processor.
    "/dev/urandom",
)


def restrict(policy: Policy) -> None:
    """Raises UnavailableError or OSError."""
    try:
        import landlock

        landlock.landlock_abi_version()
    except ImportError:
        raise UnavailableError("the Python package `landlock` is not installed") from None
    except (OSError, ValueError):  # It may trip over the kernel's version, to word its error.
        raise UnavailableError(
            "Landlock is not available: it needs Linux 5.13 or later, with "
            "`landlock` among its security modules, and no container that filters it out"
        ) from None
    access, rules = landlock.FSAccess, landlock.Ruleset()
    # No symbolic link, device, pipe or socket can be made, and nothing can be executed.
    own = access.READ_FILE | access.READ_DIR | access.WRITE_FILE | access.TRUNCATE | access.REFER
    own |= access.MAKE_REG | access.MAKE_DIR | access.REMOVE_FILE | access.REMOVE_DIR
    rules.allow(*policy.writable, rules=own & rules.restrict_rules)
    rules.allow(os.devnull, rules=access.READ_FILE | access.WRITE_FILE)

    private, python = _existing([policy.home, *policy.private]), _existing(_python())
    libraries = _library_folders(Path(policy.home).resolve()) - python
    installed = [path for folder in libraries for path in _installed_in(folder)]
    for root in python | _existing([*SYSTEM, *installed, *_shared_libraries()]):
        for path in _without(root, private):
            rules.allow(path, rules=access.READ_FILE)
    # An import lists each folder on its way, so this is granted without exceptions.
    for folder in filter(Path.is_dir, python | libraries):
        rules.allow(folder, rules=access.READ_DIR)
    rules.apply()


def _python() -> list[str | Path]:
    """The standard library, the installed packages, and treeswarm, whose parts may be links."""
    package = Path(treeswarm.__file__).parent
    return [
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
        *(entry for entry in sys.path if Path(entry).name == "lib-dynload"),
        *(each for each in site.getsitepackages() if each.endswith("-packages")),
        *([site.getusersitepackages()] if site.ENABLE_USER_SITE else []),
        *(package / part for part in ("", "kernels", "node", "p2p")),
    ]


def _library_folders(home: Path) -> set[Path]:
    """Those on PYTHONPATH that pip has installed into, as it does for a cluster's modules."""
    return {
        each for each in _existing(sys.path) if _records(each) and not home.is_relative_to(each)
    }


def _shared_libraries() -> Iterator[Path]:
    folders = [Path(prefix, "lib") for prefix in (sys.prefix, sys.base_prefix, "/usr/local")]
    for folder in _existing([*folders, *os.environ.get("LD_LIBRARY_PATH", "").split(":")]):
        yield from (*folder.glob("lib*.so"), *folder.glob("lib*.so.*"))


def _records(folder: Path) -> list[Path]:
    return list(folder.glob("*.dist-info/RECORD"))


def _installed_in(folder: Path) -> set[Path]:
    tops: set[str] = set()
    for record in _records(folder):
        with contextlib.suppress(OSError, ValueError), record.open(newline="") as rows:
            tops.update(row[0].partition("/")[0] for row in csv.reader(rows) if row)
    return {folder / top for top in tops - {"", ".", "..", "bin", "__pycache__"}}


def _existing(paths: Iterable[str | Path]) -> set[Path]:
    return {Path(path).resolve() for path in paths if os.access(path, os.F_OK)}


def _without(root: Path, private: set[Path]) -> Iterator[Path]:
    """The fewest paths that cover all beneath the root, but no private folder that lies there."""
    if not any(each.is_relative_to(root) for each in private):
        yield root
    elif root not in private:
        for child in root.iterdir():
            if not child.is_symlink():
                yield from _without(child, private)
