"""`--allow`: the programs that a node's owner lets the swarm's jobs run."""

import logging
import re
from collections.abc import Sequence
from typing import Final

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.programs import find_program, program_name

RUNS_ANYTHING: Final = re.compile(
    r"(ba|da|z|k|c|tc|fi)?sh|(python|pypy|perl|ruby)[\d.]*|node|java|julia|sage|gap|env|nice|timeout"
)

log = logging.getLogger("treeswarm")


def allowed_programs(
    remembered: Sequence[str], allow: Sequence[str], disallow: Sequence[str]
) -> list[str]:
    """Absolute paths, one for each name: a new one replaces the old. Raises InputError."""
    programs = {program_name(path): path for path in remembered}
    for word in disallow:
        if not programs.pop(program_name(word), None):
            log.warning("--disallow: this node does not remember %s", word)
    given: dict[str, str] = {}
    for word in allow:
        try:
            path = find_program(word)
        except InputError as error:
            raise InputError(f"--allow: {error}") from None
        if (other := given.setdefault(program_name(path), path)) != path:
            raise InputError(f"--allow: {other} and {path} have one name; rename one of them")
    for name in filter(RUNS_ANYTHING.fullmatch, given):
        log.warning("--allow %s lets every member of the swarm run any code here", name)
    return list((programs | given).values())
