"""Refusing an output that would overwrite an input, as a slip of the shell's completion would."""

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Final

from treeswarm.kernels.contract import Family, InputError
from treeswarm.node.storage.state_dir import StateFolder

HEAD_BYTES: Final = 1 << 16
QUOTED: Final = re.compile(r"""(['"])(?P<name>.*?)\1""")

# A command is not told of the files that a node was started with, nor of those that a step will
# import or load later. They are known by their look: what each is, its name's end, and its text.
KINDS: Final = (
    ("an invite", "", r"\A\W*ts[12]-[a-z2-7]{32}"),
    ("a job file or node file", ".toml", r"^\s*[\w-]+\s*="),
    ("a job file or node file", "", r"^(family|listen|invite|workers|load)\s*="),
    ("Python source", ".py", r"^(import|from|def|class) "),
    ("a program or library", "", r"\A\x7fELF"),
)


def given_files(family: type[Family], arguments: Mapping[str, Any]) -> list[Path]:
    """Whatever may be a file among a problem's arguments, and the search's own source."""
    from treeswarm.node.jobs.user_code import source_of

    is_users = hasattr(family, "code_hash")  # Such a search may open a file that is named in text.
    files = list(_paths_in([it for key, it in arguments.items() if key != "goal"], is_users))
    files += family.files_named_in(dict(arguments))
    if (source := source_of(family.name)) and source.file:
        files.append(Path(os.fsdecode(source.file)))
    return files


def spare_inputs(
    inputs: Iterable[Path],
    state: Path | None,
    listing: Path | None = None,
    plot: Path | None = None,
    report: Path | None = None,
) -> None:
    """Raises InputError if an output is an input, a loaded module, or in a state folder."""
    inputs, folders = list(inputs), {StateFolder.chosen(state), StateFolder.chosen(None)}
    for option, output in _outputs(listing, plot, report):
        for folder in folders:
            if _is_kept_in(folder, output):
                raise InputError(f"{option} would write in the state folder, {folder.root}")
        if not os.path.isfile(output):  # noqa: PTH113, since Path raises at a long name
            continue
        for path in (*inputs, *_loaded_modules()):
            if _is_same(path, output):
                raise InputError(f"{option} would overwrite the input, {path}")
        if kind := _kind_of(output):
            raise InputError(
                f"{option} would overwrite {output}, which looks like {kind}; "
                "give another name, or delete it first"
            )


def _outputs(
    listing: Path | None, plot: Path | None, report: Path | None
) -> Iterator[tuple[str, Path]]:
    from treeswarm.node.listing import sinks

    if listing and (path := sinks.destination(listing, None)) != sinks.STANDARD_OUTPUT:
        yield "--list", path
    if plot and plot.name:
        yield "--plot", plot
        if not listing:
            yield "--plot", sinks.destination(sinks.listing_for_plot(plot), None)
    if report:
        from treeswarm.node.monitoring.report.files import NAMES

        yield from (("--report", report / name) for name in NAMES)


def _paths_in(value: object, with_text: bool) -> Iterator[Path]:
    if isinstance(value, os.PathLike):
        yield Path(value)
    elif isinstance(value, str) and with_text:
        # On the command line, a list is text as well: ['a.txt', 'b.txt'].
        quoted = (match["name"] for match in QUOTED.finditer(value))
        yield from map(Path, (value, *quoted))
    elif isinstance(value, list | tuple | set | frozenset | dict):
        for each in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _paths_in(each, with_text)


def _loaded_modules() -> Iterator[Path]:
    for module in list(sys.modules.values()):
        # Not getattr, which would make a lazy module load.
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str):
            yield Path(file)


def _is_same(path: Path, output: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return os.path.samestat(os.fstat(0) if str(path) == "-" else path.stat(), output.stat())
    return False


def _is_kept_in(state: StateFolder, output: Path) -> bool:
    """Only these subfolders are treeswarm's: `--state .` leaves the rest to its user."""
    subdirs = [Path(os.path.realpath(each)) for each in (state.node, state.root / "runs")]
    if any(map(Path(os.path.realpath(output)).is_relative_to, subdirs)):
        return True
    with contextlib.suppress(OSError):
        if output.is_file() and output.stat().st_nlink > 1:
            return any(_is_same(path, output) for each in subdirs for path in each.rglob("*"))
    return False


def _kind_of(path: Path) -> str | None:
    with contextlib.suppress(OSError), path.open("rb") as file:
        # Dropping the zeros and the mark of byte order is enough to read ASCII in UTF-16.
        head = file.read(HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
        name = path.resolve().name.lower()
        for kind, ending, pattern in KINDS:
            if name.endswith(ending) and re.search(pattern, head, re.MULTILINE | re.IGNORECASE):
                return kind
    return None
