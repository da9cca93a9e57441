"""A formula that a script gives in place of a file: a list of clauses, or PySAT's CNF or WCNF."""

import array
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from treeswarm.kernels.contract import InputError, whole_number
from treeswarm.kernels.formats.cnf.formula import (
    HARD,
    MAX_CLAUSES,
    MAX_VARIABLES,
    MAX_WEIGHT,
    Formula,
)
from treeswarm.kernels.formats.cnf.reader import read_formula
from treeswarm.kernels.formats.objects import counted, described, items_of, plain

log = logging.getLogger("treeswarm")


def given_formula(given: object) -> Formula:
    """The formula in a file or an object. Plain clauses have no weights. Raises InputError."""
    if isinstance(given, Path):
        return read_formula(given)
    if getattr(given, "atmosts", None) or getattr(given, "atms", None):
        raise InputError(
            f"the {type(given).__name__} has cardinality constraints, which are not supported; "
            "encode them as clauses with `pysat.card.CardEnc`"
        )
    is_wcnf = all(hasattr(given, member) for member in ("hard", "soft", "wght"))
    literals, weights = _from_wcnf(given) if is_wcnf else (_literals(given, "clause"), [])
    numbers = np.frombuffer(literals, np.int32)
    declared = whole_number(plain(getattr(given, "nv", 0)), "nv", 0, MAX_VARIABLES)
    variables = max(declared, int(np.abs(numbers).max(initial=0)))
    formula = Formula(variables, numbers, np.array(weights, np.int64))
    taken_for = f"PySAT's {type(given).__name__}" if hasattr(given, "nv") else "a list of clauses"
    log.info("Read %s, from %s.", formula.size(), taken_for)
    return formula


def _from_wcnf(given: Any) -> tuple["array.array[int]", list[int]]:
    """The soft clauses come first, as in the file that PySAT writes, so the job is the same."""
    literals = _literals(given.soft, "soft clause") + _literals(given.hard, "hard clause")
    weights = [plain(weight) for weight in given.wght]
    if len(weights) != len(given.soft):
        raise InputError(
            f"the WCNF has {counted(len(given.soft), 'soft clause')}, "
            f"but {counted(len(weights), 'weight')}"
        )
    for at, weight in enumerate(weights):
        if type(weight) is not int or weight < 0:
            raise InputError(
                f"the soft clause at index {at:,} has the weight {weight!r:.40}. A weight must be "
                "an integer from 0 up; multiply decimal weights by a common factor."
            )
    if sum(weights) > MAX_WEIGHT:
        raise InputError("the weights of the soft clauses must total less than 2^63")
    return literals, weights + [HARD] * len(given.hard)


def _literals(given: object, kind: str) -> "array.array[int]":
    """With a 0 after each clause."""
    clauses = items_of(given)
    if clauses is None:
        raise InputError(
            "a formula must be a file's name, a list of clauses, or PySAT's CNF or WCNF, "
            f"not {described(given)}"
        )
    literals = array.array("i")
    for at, clause in enumerate(clauses):
        if at == MAX_CLAUSES:
            raise InputError(f"a formula may have at most {MAX_CLAUSES:,} clauses")
        try:
            literals.extend(clause if _is_plain(clause) else _checked(clause))
        except InputError as error:
            raise InputError(f"the {kind} at index {at:,} {error}") from None
        literals.append(0)
    return literals


def _is_plain(clause: Any) -> bool:
    if type(clause) is not list and type(clause) is not tuple:
        return False
    return all(type(each) is int and 0 < abs(each) <= MAX_VARIABLES for each in clause)


def _checked(clause: object) -> Sequence[int]:
    items = items_of(clause)
    if items is None:
        raise InputError(f"must be a list of literals, such as [1, -2], not {described(clause)}")
    literals = [plain(item) for item in items]
    for literal in literals:
        if not isinstance(literal, int) or isinstance(literal, bool):
            raise InputError(f"has {described(literal)}, but a literal must be an integer")
        if literal == 0:
            raise InputError("has a 0. Variables count from 1, and only a file ends clauses in 0.")
        if abs(literal) > MAX_VARIABLES:
            raise InputError(f"has a variable past the limit of {MAX_VARIABLES:,}")
    # Equal sets may differ in their order, and the job's id would too.
    if isinstance(clause, set | frozenset):
        literals.sort(key=lambda literal: (abs(literal), literal))
    return literals
