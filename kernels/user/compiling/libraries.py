"""The machine code that a user's search calls: which file it is in, and a hash of that file."""

import ctypes
import hashlib
import logging
import os
import re
import sys
from pathlib import Path
from typing import Any, Final, NamedTuple

from treeswarm.kernels.user.compiling import introspection
from treeswarm.kernels.user.errors import is_users_file

_SUFFIX: Final = r"(?i:dll)" if sys.platform == "win32" else r"so(\.\d+)*|dylib"
FILE_NAME: Final = re.compile(rf"[^\0\n]{{1,1000}}\.({_SUFFIX})")

_SYSTEM: Final = re.compile(r"/(usr/)?lib\w*/|/(System|nix/store|opt/homebrew)/|.*/libpython\d")
_RTLD_DI_LINKMAP: Final = 2
_MODULE_AT_ADDRESS: Final = 6  # For GetModuleHandleEx: by address, and with no new reference.

log = logging.getLogger("treeswarm")

_loaded_hashes: Final[dict[Path, str]] = {}


class Foreign(NamedTuple):
    """A library, or a function in one."""

    file: str | None
    symbol: str = ""


class _Place(ctypes.Structure):
    """C's `Dl_info`."""

    _fields_ = (
        ("file", ctypes.c_char_p),
        ("base", ctypes.c_void_p),
        ("symbol", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
    )


class _LinkMap(ctypes.Structure):
    """The start of C's `struct link_map`."""

    _fields_ = (("base", ctypes.c_void_p), ("file", ctypes.c_char_p))


def foreign(value: Any) -> Foreign | None:
    """What an object of ctypes or cffi stands for, if it is a library or a function."""
    kind = type(value)
    if issubclass(kind, ctypes.CDLL):
        return Foreign(_file_of_handle(value._handle) or value._name)
    if issubclass(kind, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        # Not `ctypes.cast`, which would make the function refer to itself.
        file, symbol = _at(ctypes.c_void_p.from_address(ctypes.addressof(value)).value or 0)
        return Foreign(file, getattr(value, "__name__", symbol))
    return _of_cffi(value) if kind.__module__ in ("cffi.api", "_cffi_backend") else None


def is_users_library(path: Path) -> bool:
    """What came with the system or from a package manager differs between sound machines."""
    in_conda = Path(sys.prefix, "conda-meta").is_dir() and path.is_relative_to(sys.prefix)
    if sys.platform == "win32" and path.is_relative_to(os.environ["SYSTEMROOT"]):
        return False
    is_python = path == Path(sys.executable).resolve()
    return is_users_file(str(path)) and not (_SYSTEM.match(str(path)) or in_conda or is_python)


def library_hash(path: Path) -> str | None:
    """None if it cannot be read. A process keeps the code that it loaded, whatever then becomes
    of the file, so it keeps the hash too."""
    try:
        with path.open("rb") as file:
            on_disk = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return _loaded_hashes.get(path)
    if _is_loaded(path) and _loaded_hashes.setdefault(path, on_disk) != on_disk:
        log.warning("%s has changed since this process loaded it; restart to use the new one", path)
    return _loaded_hashes.get(path, on_disk)


def _of_cffi(value: Any) -> Foreign | None:
    kind, backend = type(value), sys.modules["_cffi_backend"]
    if kind.__name__ == "FFI":
        return Foreign(None)
    if kind.__name__.startswith("FFILibrary"):
        value = introspection.cells_of(kind.__cffi_close__)["backendlib"]
    if named := re.fullmatch(r"<(?:clibrary|Lib object for) '(.*)'>", repr(value)):
        return Foreign(getattr(sys.modules.get(named[1]), "__file__", named[1]))
    if isinstance(value, backend._CDataBase) and backend.typeof(value).kind == "function":
        return _at(int(backend.cast(backend.new_primitive_type("uintptr_t"), value)))
    return None


def _at(address: int) -> Foreign:
    if sys.platform == "win32":
        module, find = ctypes.c_void_p(), ctypes.windll.kernel32.GetModuleHandleExW
        find(_MODULE_AT_ADDRESS, ctypes.c_void_p(address), ctypes.byref(module))
        return Foreign(_file_of_handle(module.value) if module.value else None)
    place = _Place()
    if not ctypes.CDLL(None).dladdr(ctypes.c_void_p(address), ctypes.byref(place)):
        return Foreign(None)
    return Foreign(os.fsdecode(place.file), os.fsdecode(place.symbol or b""))


def _file_of_handle(handle: int) -> str | None:
    """Where the loader found a library that was asked for by its bare name."""
    if sys.platform == "win32":
        name, find = (
            ctypes.create_unicode_buffer(1 << 15),
            ctypes.windll.kernel32.GetModuleFileNameW,
        )
        return name.value if find(ctypes.c_void_p(handle), name, len(name)) else None
    dlinfo, link = getattr(ctypes.CDLL(None), "dlinfo", None), ctypes.POINTER(_LinkMap)()
    if not dlinfo or dlinfo(ctypes.c_void_p(handle), _RTLD_DI_LINKMAP, ctypes.byref(link)):
        return None
    return os.fsdecode(link.contents.file or b"")


def _is_loaded(path: Path) -> bool:
    if sys.platform == "win32":
        return False  # It makes no difference: a library's file cannot be changed while it is.
    try:
        ctypes.CDLL(str(path), os.RTLD_NOLOAD)
    except OSError:
        return False
    return True
