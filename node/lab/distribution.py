"""The treeswarm that is running, as a fingerprint and as a wheel.

The wheel is made from the files that are imported, so it is the same for a clone, an editable
installation and an ordinary one, and needs no build tools.
"""

import base64
import csv
import hashlib
import io
import os
import sys
import sysconfig
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Final

from treeswarm.node.lab.agent.commands import Program

PACKAGE: Final = Path(__file__).absolute().parents[2]
LEFTOVERS: Final = (".pyc", ".nbi", ".nbc", ".orig", ".rej", "~", "#")


def package_files(package: Path = PACKAGE) -> dict[str, bytes]:
    """The content of each file, by its name in a wheel."""
    files = {}
    for folder, subfolders, names in os.walk(package, followlinks=True):
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "__pycache__"))]
        for name in names:
            if not (name.startswith(".") or name.endswith(LEFTOVERS)):
                path = Path(folder, name)
                files[f"treeswarm/{path.relative_to(package).as_posix()}"] = path.read_bytes()
    return dict(sorted(files.items()))


def fingerprint(files: dict[str, bytes]) -> str:
    """It tells versions apart, as the version number does not between two releases."""
    digest = hashlib.sha256()
    for name, content in files.items():
        digest.update(f"{name} {len(content)}\n".encode() + content)
    return digest.hexdigest()[:16]


def this_program() -> Program:
    is_installed = PACKAGE.parent == Path(sysconfig.get_path("purelib"))
    environment = {} if is_installed else {"PYTHONPATH": str(PACKAGE.parent)}
    return Program([sys.executable, "-P", "-m", "treeswarm"], environment)


def wheel(files: dict[str, bytes]) -> tuple[str, bytes]:
    """Its file name and its content."""
    version, python, requirements = _project()
    info = f"treeswarm-{version}.dist-info"
    texts = {
        "METADATA": [
            "Metadata-Version: 2.1",
            "Name: treeswarm",
            f"Version: {version}",
            f"Requires-Python: {python}",
            *(f"Requires-Dist: {each}" for each in requirements),
        ],
        "WHEEL": [
            "Wheel-Version: 1.0",
            "Generator: treeswarm",
            "Root-Is-Purelib: true",
            "Tag: py3-none-any",
        ],
        "entry_points.txt": ["[console_scripts]", "treeswarm = treeswarm.node.cli:main"],
    }
    members = files | {
        f"{info}/{name}": "\n".join([*lines, ""]).encode() for name, lines in texts.items()
    }
    members[f"{info}/RECORD"] = _record(members, f"{info}/RECORD")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return f"treeswarm-{version}-py3-none-any.whl", content.getvalue()


def _project() -> tuple[str, str, list[str]]:
    """The version, the Pythons and the requirements."""
    # An editable installation's metadata is as old as the last `pip install`.
    if (path := PACKAGE.with_name("pyproject.toml")).exists():
        project = tomllib.loads(path.read_text(encoding="utf-8")).get("project", {})
        if project.get("name") == "treeswarm":
            return project["version"], project["requires-python"], project["dependencies"]
    installed = metadata.distribution("treeswarm")
    requirements = [each for each in installed.requires or () if "extra ==" not in each]
    return installed.version, installed.metadata["Requires-Python"], requirements


def _record(members: dict[str, bytes], own_name: str) -> bytes:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    for name, content in members.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
        rows.writerow([name, f"sha256={digest.decode()}", len(content)])
    rows.writerow([own_name, "", ""])
    return text.getvalue().encode()
