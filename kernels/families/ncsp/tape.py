"""A model as data: variables, constants, operations on them, and constraints on the results.

Nodes are numbered in that order, and an operation's operands come before it. A unary operation
names its operand twice.
"""

import math
from typing import Annotated, Final, Literal, NamedTuple, TypeAlias

import msgspec

from treeswarm.kernels.contract import InputError, Problem

MAX_VARIABLES: Final = 2_000
MAX_CONSTRAINTS: Final = 100_000
MAX_EQUATIONS: Final = 2_000
MAX_NODES: Final = 200_000
MAX_MEMBERS: Final = 2_000_000  # variables and operations, once for each constraint that has them
MAX_EXPONENT: Final = 1 << 20

# These numbers are stored in jobs.
ADD, SUBTRACT, MULTIPLY, SQUARE, POWER, ABS, MIN, MAX, SIGN, FLOOR, CEIL, SIN, COS = range(13)
# From here on they may be undefined.
DIVIDE, SQRT, TAN, ATAN2 = range(13, 17)
# These rise. Each but the last two is beside its inverse; COSH is for arguments from 0 up.
EXP, LOG, SINH, ASINH, COSH, ACOSH, TANH, ATANH, ASIN, ATAN = range(18, 28)
# These two are never stored. SCALE multiplies by a constant, and JUMP is the slope of a staircase.
SCALE, JUMP = -1, 17

BINARY: Final = frozenset({ADD, SUBTRACT, MULTIPLY, POWER, MIN, MAX, DIVIDE, ATAN2})
PARTIAL: Final = frozenset({DIVIDE, SQRT, TAN, ATAN2, LOG, ACOSH, ATANH, ASIN})

Relation: TypeAlias = Literal["=", "<=", "<", ">=", ">"]
Pruning: TypeAlias = Literal["hc4", "newton", "shave"]
Branching: TypeAlias = Literal["round-robin", "largest", "smear"]
Node: TypeAlias = Annotated[int, msgspec.Meta(ge=0)]


class Variable(NamedTuple):
    """Its domain lies within the first pair of bounds, and holds the second."""

    name: str
    lo: float
    hi: float
    sure_lo: float
    sure_hi: float


class Operation(NamedTuple):
    op: Annotated[int, msgspec.Meta(ge=ADD, le=ATAN)]
    left: Node
    right: Node


class Constraint(NamedTuple):
    """A node stands in a relation to some number between `lo` and `hi`."""

    node: Node
    relation: Relation
    lo: float
    hi: float


class Tape(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    variables: tuple[Variable, ...]
    constants: tuple[tuple[float, float], ...]
    operations: tuple[Operation, ...]
    constraints: tuple[Constraint, ...]

    @property
    def first_operation(self) -> int:
        return len(self.variables) + len(self.constants)

    @property
    def equations(self) -> list[Constraint]:
        return [each for each in self.constraints if each.relation == "="]

    @property
    def freedom(self) -> int:
        """The dimension that the set of solutions is expected to have."""
        return max(len(self.variables) - len(self.equations), 0)

    def variables_below(self) -> list[int]:
        """For each node, the variables that it depends on, as a bit mask."""
        masks = [1 << number for number in range(len(self.variables))] + [0] * len(self.constants)
        for _, left, right in self.operations:
            masks.append(masks[left] | masks[right])
        return masks


class Task(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A problem of this family. All of it shapes the tree."""

    tape: Tape
    projected: tuple[Node, ...]  # as many variables as the tape has freedom
    eps: float
    prune: Pruning
    branch: Branching
    split: float
    horizon: float | None = None  # A problem has this key only if it needs it; see `endless`.

    def as_problem(self) -> Problem:
        tape = {key: tuple(map(tuple, rows)) for key, rows in _fields(self.tape).items()}
        given = {key: value for key, value in _fields(self).items() if value is not None}
        return given | {"tape": tape}


def task_from(problem: Problem) -> Task:
    """Raises InputError."""
    try:
        task = msgspec.convert(problem, Task)
    except msgspec.ValidationError as error:
        raise InputError(f"the problem is malformed: {error}") from None
    if not 0 < task.eps < math.inf:
        raise InputError(f"eps must be above 0 and finite, not {task.eps}")
    if not 0.1 <= task.split <= 0.9:
        raise InputError(f"split must be between 0.1 and 0.9, not {task.split}")
    if task.horizon is not None and not 1 <= task.horizon < math.inf:
        raise InputError(f"horizon must be a number from 1 up, not {task.horizon}")
    _check_sizes(task.tape)
    _check_nodes(task.tape)
    check_members(_fewest_members(task.tape))
    projected = sorted(set(task.projected) & set(range(len(task.tape.variables))))
    if tuple(projected) != task.projected or len(projected) != task.tape.freedom:
        raise InputError("the problem is malformed: its projection does not fit its equations")
    return task


def check_members(count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"written out, the constraints are past {MAX_MEMBERS:,} operations")


def _fewest_members(tape: Tape) -> int:
    """A bound in linear time. Each node is owned by its first user, so none is counted twice."""
    owned = [1] * len(tape.variables) + [0] * len(tape.constants)
    fewest = owned.copy()
    for _, left, right in tape.operations:
        size = 1 + owned[left] + (owned[right] if right != left else 0)
        owned[left] = owned[right] = 0
        owned.append(size)
        fewest.append(max(size, 1 + fewest[left], 1 + fewest[right]))
    return sum(fewest[constraint.node] for constraint in tape.constraints)


def _fields(struct: msgspec.Struct) -> Problem:
    return msgspec.structs.asdict(struct)


def _check_sizes(tape: Tape) -> None:
    if not tape.variables:
        raise InputError("the model has no variables")
    for what, count, most in (
        ("variables", len(tape.variables), MAX_VARIABLES),
        ("constraints", len(tape.constraints), MAX_CONSTRAINTS),
        ("equations", len(tape.equations), MAX_EQUATIONS),
        ("operations", tape.first_operation + len(tape.operations), MAX_NODES),
    ):
        if count > most:
            raise InputError(f"the model has {count:,} {what}, past the limit of {most:,}")


def _check_nodes(tape: Tape) -> None:
    intervals = [
        *(variable[1:3] for variable in tape.variables),
        *tape.constants,
        *(constraint[2:] for constraint in tape.constraints),
    ]
    if not all(lo <= hi and lo < math.inf and hi > -math.inf for lo, hi in intervals):
        raise InputError("the problem is malformed: an interval is empty")
    if not all(each.lo <= each.sure_lo and each.sure_hi <= each.hi for each in tape.variables):
        raise InputError("the problem is malformed: a domain's bounds are out of order")
    exponents = {
        node
        for node, (lo, hi) in enumerate(tape.constants, len(tape.variables))
        if 3 <= lo == hi <= MAX_EXPONENT and lo == int(lo)
    }
    for node, (op, left, right) in enumerate(tape.operations, tape.first_operation):
        has_operands = max(left, right) < node and (op in BINARY or left == right)
        if not has_operands or op == JUMP or (op == POWER and right not in exponents):
            raise InputError(f"the problem is malformed: node {node} is no operation")
    if any(each.node >= tape.first_operation + len(tape.operations) for each in tape.constraints):
        raise InputError("the problem is malformed: a constraint is on no node")
