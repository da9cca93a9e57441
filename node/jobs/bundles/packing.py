"""At the submitter: from a search to its bundle."""

import importlib.util
import os
import re
import sys
from pathlib import Path
from typing import Any, Final, NamedTuple

from treeswarm.kernels.user.compiling.reach import Reach
from treeswarm.node.jobs.bundles.bundle import SCRIPT_NAME, Bundle, File, encode
from treeswarm.node.jobs.bundles.excerpt import NoSourceError, excerpt_for
from treeswarm.node.jobs.bundles.importing import KeptModule
from treeswarm.node.jobs.bundles.own_modules import own_modules
from treeswarm.node.jobs.traits import traits_of
from treeswarm.p2p.codec import MalformedError

EXCERPT: Final = "__main__.py"


class Packed(NamedTuple):
    modules: dict[str, KeptModule]  # The user's own, for the submitter's node.
    bundle: bytes = b""  # For the other peers;
    why_no_bundle: str = ""  # or else this.


def pack_file(family: Any, path: Path, content: bytes) -> Packed:
    """`family` is one of those in a file, which has been imported."""
    name = path.name if SCRIPT_NAME.fullmatch(path.name) else _plain_name(path)
    text = importlib.util.decode_source(content)
    return _packed(family, File(name, text), _name_in_its_module(family.search_class))


def pack_class(family: Any) -> Packed:
    search = family.search_class
    if _is_importable(search):
        return _packed(family, search.__module__, search.__qualname__)
    try:
        return _packed(family, File(EXCERPT, excerpt_for(search)), search.__name__)
    except NoSourceError as error:
        return Packed(_packed(family, "__main__", search.__name__).modules, b"", str(error))


def _packed(family: Any, home: File | str, class_name: str) -> Packed:
    search = family.search_class
    reach = Reach(search, search.__module__)
    # What the class reaches may have been imported by a name that the text does not show.
    names = [module for module, _ in reach.imported() if module != search.__module__]
    if isinstance(home, File):
        modules = own_modules(home.text, names)
    else:
        modules = own_modules("", [home, *names])
    if reach.libraries:
        return Packed(modules, b"", f"it calls {min(reach.libraries).name}, which is machine code")
    files = tuple(File(_relative_name(name, each), each.text) for name, each in modules.items())
    try:
        return Packed(
            modules, encode(Bundle(family.name, traits_of(family), class_name, home, files))
        )
    except MalformedError as error:
        return Packed(modules, b"", str(error))


def _is_importable(search: type) -> bool:
    module = sys.modules.get(search.__module__)
    has_file = bool(module and module.__spec__ and module.__spec__.name == search.__module__)
    return has_file and search.__module__ != "__main__" and "<locals>" not in search.__qualname__


def _name_in_its_module(search: type) -> str:
    """A function may have made the class."""
    members = vars(sys.modules[search.__module__]).items()
    return next((name for name, each in members if each is search), search.__qualname__)


def _plain_name(path: Path) -> str:
    return re.sub(r"[^A-Za-z0-9]", "_", path.stem)[:50] + ".py"


def _relative_name(module: str, kept: KeptModule) -> str:
    is_package = Path(os.fsdecode(kept.path)).name == "__init__.py"
    return module.replace(".", "/") + ("/__init__.py" if is_package else ".py")
