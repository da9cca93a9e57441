"""Choosing the variables that an under-constrained system is projected on."""

import difflib
import re

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.families.ncsp.tape import Tape


def variables_named(model: Tape, text: str, option: str) -> list[int]:
    """From names joined by commas. A vector's name stands for all of it. Raises InputError."""
    names, found = [variable.name for variable in model.variables], []
    for word in re.findall(r"(?:[^,(]|\([^)]*\)?)+", "".join(text.split())):
        numbers = [at for at, name in enumerate(names) if word in (name, name.partition("(")[0])]
        if not numbers:
            close = difflib.get_close_matches(word, names, n=1)
            hint = f" Did you mean `{close[0]}`?" if close else ""
            raise InputError(f"{option}: the model has no variable `{word:.60}`.{hint}")
        found += numbers
    return list(dict.fromkeys(found))


def projected(model: Tape, text: str | None) -> tuple[int, ...]:
    """Those that are named, and as many of the first others as the equations leave free."""
    count, named = len(model.variables), variables_named(model, text or "", "project")
    if len(named) > model.freedom:
        raise InputError(
            f"project: {len(model.equations)} equations leave {model.freedom} of the {count} "
            f"variables free, so a projection on {len(named)} would have no inside"
        )
    if not model.freedom:
        return ()
    # A variable that is fixed by its domain cannot be solved for.
    others = [number for number in reversed(range(count)) if number not in named]
    others.sort(
        key=lambda number: model.variables[number].sure_lo >= model.variables[number].sure_hi
    )
    matched = _matched(model, others)
    unknowns = sorted(others, key=lambda number: number not in matched)[: len(model.equations)]
    return tuple(sorted(set(range(count)) - set(unknowns)))


def _matched(model: Tape, candidates: list[int]) -> set[int]:
    """The earliest candidates that can each have an equation of their own that they occur in."""
    masks = model.variables_below()
    equations = [masks[equation.node] for equation in model.equations]
    occurs = {v: [at for at, mask in enumerate(equations) if mask >> v & 1] for v in candidates}
    owners: dict[int, int] = {}  # of the equations
    owned: dict[int, int] = {}
    for candidate in candidates:
        if len(owners) == len(equations):
            break
        reached_from, queue = {}, [candidate]
        free: int | None = None
        while queue and free is None:
            variable = queue.pop()
            for equation in occurs[variable]:
                if equation not in reached_from:
                    reached_from[equation] = variable
                    if equation not in owners:
                        free = equation
                        break
                    queue.append(owners[equation])
        while free is not None:
            variable = owners[free] = reached_from[free]
            given_up = owned.get(variable)
            owned[variable], free = free, given_up
    return set(owned)
