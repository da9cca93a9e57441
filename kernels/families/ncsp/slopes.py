"""The derivative of each operation by its operands, as further nodes of the tape.

Each holds every slope of its operation between two points of a box, kinks included. Where it is
not surely defined, as at a pole or a jump, no Newton step is taken.
"""

from treeswarm.kernels.families.ncsp import tape
from treeswarm.kernels.families.ncsp.tape import Operation, Tape

CONSTANT = -2  # in place of an operation


class Slopes:
    """The tape's nodes, and after them those that its derivatives need."""

    def __init__(self, model: Tape) -> None:
        self.operations = [Operation(CONSTANT, 0, 0)] * model.first_operation
        self.operations += model.operations
        self.numbers: dict[float, int] = {}
        self._nodes = {operation: node for node, operation in enumerate(self.operations)}
        self._model = model
        self.one, self._minus_one, self._half = map(self._number, (1.0, -1.0, 0.5))

    def of(self, node: int) -> tuple[int, int]:
        """By the left operand and the right. A unary operation has just the first."""
        op, x, y = self.operations[node]
        match op:
            case tape.ADD | tape.SUBTRACT:
                return self.one, self.one if op == tape.ADD else self._minus_one
            case tape.MULTIPLY:
                return y, x
            case tape.DIVIDE:
                return self._inverse(y), self._negated(self._new(tape.DIVIDE, node, y))
            case tape.MIN | tape.MAX:
                lead = self._new(tape.SIGN, self._new(tape.SUBTRACT, x, y))
                low, high = (self._new(way, self.one, lead) for way in (tape.SUBTRACT, tape.ADD))
                low, high = (self._new(tape.MULTIPLY, each, self._half) for each in (low, high))
                return (low, high) if op == tape.MIN else (high, low)
            case tape.ATAN2:
                norm = self._new(tape.ADD, self._square(x), self._square(y))
                by_x, by_y = self._new(tape.DIVIDE, y, norm), self._new(tape.DIVIDE, x, norm)
                return by_x, self._negated(by_y)
            case tape.POWER:
                less = self._model.constants[y - len(self._model.variables)][0] - 1
                lower = self._square(x) if less == 2 else self._new(op, x, self._number(less))
                return self._new(tape.MULTIPLY, lower, y), self.one
        return self._of_unary(op, x, node), self.one

    def _of_unary(self, op: int, x: int, z: int) -> int:
        one = self.one
        match op:
            case tape.SQUARE:
                return self._new(tape.ADD, x, x)
            case tape.ABS:
                return self._new(tape.SIGN, x)
            case tape.SIN | tape.SINH:
                return self._new(tape.COS, x) if op == tape.SIN else self._hypotenuse(z)
            case tape.COS:
                return self._negated(self._new(tape.SIN, x))
            case tape.COSH:
                return self._new(tape.SINH, x)
            case tape.TAN | tape.TANH:
                return self._new(
                    tape.ADD if op == tape.TAN else tape.SUBTRACT, one, self._square(z)
                )
            case tape.ATAN | tape.ATANH:
                way = tape.ADD if op == tape.ATAN else tape.SUBTRACT
                return self._inverse(self._new(way, one, self._square(x)))
            case tape.ASIN | tape.ACOSH:
                terms = (one, self._square(x)) if op == tape.ASIN else (self._square(x), one)
                return self._inverse(self._new(tape.SQRT, self._new(tape.SUBTRACT, *terms)))
            case tape.ASINH:
                return self._inverse(self._hypotenuse(x))
            case tape.SQRT:
                return self._new(tape.DIVIDE, self._half, z)
            case tape.EXP | tape.LOG:
                return z if op == tape.EXP else self._inverse(x)
        return self._new(tape.JUMP, z)

    def _new(self, op: int, left: int, right: int | None = None) -> int:
        operation = Operation(op, left, left if right is None else right)
        if operation not in self._nodes:
            self._nodes[operation] = len(self.operations)
            self.operations.append(operation)
        return self._nodes[operation]

    def _number(self, value: float) -> int:
        if value not in self.numbers:
            self.numbers[value] = len(self.operations)
            self.operations.append(Operation(CONSTANT, 0, 0))
        return self.numbers[value]

    def _square(self, x: int) -> int:
        return self._new(tape.SQUARE, x)

    def _inverse(self, x: int) -> int:
        return self._new(tape.DIVIDE, self.one, x)

    def _negated(self, x: int) -> int:
        return self._new(tape.MULTIPLY, x, self._minus_one)

    def _hypotenuse(self, x: int) -> int:
        return self._new(tape.SQRT, self._new(tape.ADD, self.one, self._square(x)))
