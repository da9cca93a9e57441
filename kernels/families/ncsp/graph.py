"""A tape laid out for the compiled interpreter, with lists of what each constraint needs."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Final, NamedTuple

import numpy as np

from treeswarm.kernels.engine.steps import Integers
from treeswarm.kernels.families.ncsp import tape
from treeswarm.kernels.families.ncsp.boxes import INTERVAL, Box, Records
from treeswarm.kernels.families.ncsp.slopes import Slopes
from treeswarm.kernels.families.ncsp.tape import Constraint, Tape

NODE: Final = np.dtype(
    [
        ("op", np.int64),
        ("left", np.int64),
        ("right", np.int64),
        ("left_slope", np.int64),  # a node; or -1 if no variable lies below this operand
        ("right_slope", np.int64),
        ("is_shared", np.int64),  # between constraints, so that what one learns holds for all
        ("watchers", np.int64),  # where in `lists` the constraints that watch it begin,
        ("watchers_end", np.int64),  # and end
    ]
)
CONSTRAINT: Final = np.dtype(
    [
        ("node", np.int64),
        # Three runs in `lists`, each ending where the next begins.
        ("members", np.int64),  # its operations, in order
        ("variables", np.int64),
        ("shared", np.int64),  # the members that other constraints have too
        ("end", np.int64),
        ("repeats", np.int64),  # whether a node occurs twice, so that a second revision may pay
        ("lo", np.float64),  # It fails outside these,
        ("hi", np.float64),
        ("sure_lo", np.float64),  # and holds within these.
        ("sure_hi", np.float64),
    ]
)


class Graph(NamedTuple):
    nodes: Records  # a NODE for each of the tape's, and then for its slopes
    constraints: Records  # of CONSTRAINT, the equations first
    lists: Integers
    variables: int
    equations: int
    first_operation: int
    size: int  # without the slopes


def graph_of(model: Tape) -> tuple[Graph, Box]:
    """And a value for each node, of which only the constants' mean anything. Raises InputError."""
    constraints = sorted(model.constraints, key=lambda each: each.relation != "=")
    uses = _uses(model, constraints)
    watchers: dict[int, list[int]] = {}
    for number, used in enumerate(uses):
        for node in used:
            watchers.setdefault(node, []).append(number)
    nodes, values = _nodes(model)
    shared = {node for node, its in watchers.items() if len(its) > 1}
    nodes["is_shared"][list(shared)] = 1
    lists: list[int] = []

    def listed(items: Iterable[int]) -> int:
        start = len(lists)
        lists.extend(sorted(items))
        return start

    rows, first = [], model.first_operation
    for constraint, used in zip(constraints, uses, strict=True):
        members = listed(node for node in used if node >= first)
        variables = listed(node for node in used if node < first)
        others = listed(node for node in used if node >= first and node in shared)
        runs = members, variables, others, len(lists)
        repeats = max(used.values(), default=0) > 1
        rows.append((constraint.node, *runs, repeats, *ranges_of(constraint)))
    for node, its in watchers.items():
        nodes[node]["watchers"], nodes[node]["watchers_end"] = listed(its), len(lists)
    sizes = len(model.variables), len(model.equations), first, first + len(model.operations)
    return Graph(nodes, np.array(rows, CONSTRAINT), np.array(lists, np.int64), *sizes), values


def _uses(model: Tape, constraints: list[Constraint]) -> list[Counter[int]]:
    """For each constraint, how often it uses each variable and operation."""
    variables, first, total = len(model.variables), model.first_operation, 0
    uses = []
    for constraint in constraints:
        used: Counter[int] = Counter()
        pending = [constraint.node]
        while pending:
            node = pending.pop()
            if variables <= node < first:
                continue
            used[node] += 1
            if node >= first and used[node] == 1:
                op, left, right = model.operations[node - first]
                pending += [left, right] if op in tape.BINARY else [left]
        uses.append(used)
        total += len(used)
        tape.check_members(total)
    return uses


def _nodes(model: Tape) -> tuple[Records, Box]:
    slopes, varies, by_node = Slopes(model), model.variables_below(), {}
    for node, (op, left, right) in enumerate(model.operations, model.first_operation):
        by_left, by_right = slopes.of(node)
        has_right = op in tape.BINARY and varies[right]
        by_node[node] = by_left if varies[left] else -1, by_right if has_right else -1
    rows = []
    for node, (op, left, right) in enumerate(slopes.operations):
        scales = op == tape.MULTIPLY and len(model.variables) <= right < model.first_operation
        rows.append(
            (tape.SCALE if scales else op, left, right, *by_node.get(node, (-1, -1)), 0, 0, 0)
        )
    nodes = np.array(rows, NODE)
    values = np.full(len(nodes), np.array((-math.inf, math.inf), INTERVAL))
    values[len(model.variables) : model.first_operation] = np.array(list(model.constants), INTERVAL)
    for number, node in slopes.numbers.items():
        values[node] = number, number
    return nodes, values


def ranges_of(constraint: Constraint) -> tuple[float, float, float, float]:
    """The bounds outside which it fails, and those within which it holds."""
    _, relation, lo, hi = constraint
    if relation == "=":
        return lo, hi, math.inf, -math.inf
    if relation[0] == "<":
        return -math.inf, hi, -math.inf, math.nextafter(lo, -math.inf) if relation == "<" else lo
    return lo, math.inf, math.nextafter(hi, math.inf) if relation == ">" else hi, math.inf
