"""What programs may rely on: the Python names, the flags and the JSON keys of each release.

They may be added to, and never taken away. `python -m tests.test_surface` prints today's, for the
next release's fixture.
"""

import inspect
import json
import tempfile
from pathlib import Path

import typer

import treeswarm
from tests.kernels.harness import solve
from tests.node.cli.test_help import commands
from tests.node.lab import Lab
from treeswarm.kernels.registry import FAMILIES, family_named
from treeswarm.node.cli.app import app

PINS = sorted(Path(__file__).with_name("fixtures").glob("v*/surface.json"))


def python_names():
    for name in treeswarm.__all__:
        value = getattr(treeswarm, name)
        members = vars(value).items() if inspect.isclass(value) else [("", value)]
        yield name
        for key, member in members:
            if not key.startswith("_") and inspect.isfunction(member):
                parameters = inspect.signature(member).parameters
                yield from (f"{name}.{key}({each})".replace(".(", "(") for each in parameters)
            elif not key.startswith("_"):
                yield f"{name}.{key}"


def flags():
    """A family's own are listed once, and not under each command that takes a family."""
    found = {
        words: {flag for each in command.params for flag in each.opts + each.secondary_opts}
        for words, command in commands(typer.main.get_command(app))
    }
    for words, own in found.items():
        is_family = len(words) == 2 and words[1] in FAMILIES
        place = words[1] if is_family else " ".join(words) or "treeswarm"
        yield place
        shared = found[words[:1]] if is_family else set()
        yield from (f"{place} {flag}" for flag in own - shared)


def keys_in(value, path):
    if isinstance(value, list):
        for item in value:
            yield from keys_in(item, f"{path}[]")
    for key, item in value.items() if isinstance(value, dict) else ():
        yield f"{path}.{key}"
        yield from keys_in(item, f"{path}.{key}")


def json_keys(lab):
    node = lab.node("founder")
    yield from keys_in(node.result(node.submit("langford", 7, "--verify", 1)), "result")
    for command in "status", "jobs":
        yield from keys_in(lab.json(command, "--state", node.state), command)
    yield from keys_in(lab.json("run", "golomb", 5, "--all"), "run")
    yield from keys_in(lab.json("estimate", "langford", 12, "--seconds", 0.1), "estimate")
    for name in list(FAMILIES):
        kind = family_named(name)
        for problem in kind.warmup_problems()[:1]:
            yield from keys_in(solve(kind(problem)), name)


def surface(folder):
    lab = Lab(folder)
    try:
        parts = {"python": python_names(), "flags": flags(), "json": json_keys(lab)}
        return {part: sorted(set(names)) for part, names in parts.items()}
    finally:
        lab.close()


def test_nothing_that_a_release_had_is_gone(tmp_path):
    today = surface(tmp_path)
    assert PINS
    for pin in PINS:
        for part, names in json.loads(pin.read_text()).items():
            assert sorted(set(names) - set(today[part])) == [], pin


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(surface(Path(scratch)), indent=1))
