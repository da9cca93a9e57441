"""Finding a program on this machine, for a command that names one and for `--allow`."""

import os
import shutil

from treeswarm.kernels.contract import InputError


def find_program(word: str) -> str:
    """Its absolute path, found as a shell would. Links are kept, since one may be moved on.

    Raises InputError.
    """
    name = os.path.expanduser(word)  # noqa: PTH111, as Path raises
    if found := shutil.which(name):
        return os.path.abspath(found)  # noqa: PTH100
    if not os.path.isfile(name):  # noqa: PTH113
        raise InputError(f"no program `{word:.200}` is found here")
    if os.access(name, os.X_OK):
        raise InputError(f"no program `{word}` is on the PATH; for the one here, write ./{word}")
    raise InputError(f"`{word}` is not executable: run chmod +x on it")


def program_name(word: str) -> str:
    """What a program is known by on every machine, wherever each keeps it."""
    return word.replace("\\", "/").rpartition("/")[2].removesuffix(".exe")
