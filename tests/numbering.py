"""A record of how a tree is numbered: its job's id, and the result of each of its 32 top blocks.

`python -m tests.numbering FILE` completes a new fixture that has only `family` and `arguments`.
"""

import json
import sys
from pathlib import Path

from tests.kernels.harness import search
from treeswarm.kernels.registry import family_named
from treeswarm.node.jobs.spec import spec_of
from treeswarm.p2p.index import block_range


def numbering(fixture):
    posed = json.loads(fixture.read_text())
    arguments = posed["arguments"]
    if "file" in arguments:
        arguments["file"] = fixture.with_name(arguments["file"])
    kind = family_named(posed["family"])
    problem = kind.make_problem(**arguments)
    family = kind(problem)
    blocks = [repr(search(family, block_range(f"{number:05b}"))[0]) for number in range(32)]
    return {"job": spec_of(kind, problem).id, "blocks": blocks}


if __name__ == "__main__":
    for fixture in map(Path, sys.argv[1:]):
        fixture.write_text(json.dumps(numbering(fixture) | json.loads(fixture.read_text())) + "\n")
