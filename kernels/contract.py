"""What a family of problems tells the swarm, and what the swarm may ask of it.

A `Family` is three things. Its `Rules` check and merge results and knowledge, and its
`Presentation` shows them: a node holds these two, so they never import numba. Its `KernelFactory`
makes the `Kernel` that searches, in a runner.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Final, TypeAlias

# None, booleans, integers of any size, floats, text and bytes, in tuples and in dicts with text
# keys. Data crosses the wire and is saved, and a list comes back as a tuple: so use tuples.
Data: TypeAlias = Any
Problem: TypeAlias = dict[str, Data]

# A problem's key for a dict of texts that choose how it is searched, and change neither its tree
# nor its answer. They are no part of the job's id, and each node may set its own.
TUNING: Final = "tuning"
# A process that may be killed is given a folder for its files, which its parent then removes.
SCRATCH_VARIABLE: Final = "TREESWARM_SCRATCH"
LATER: Final = 2  # See `Steps`.


class InputError(Exception):
    """Bad input. The message names the cause, and is shown without a traceback."""


class WrongResultError(Exception):
    """A finished job failed a check that every right result passes."""


@dataclass(frozen=True)
class Steps:
    """How to move through a tree: functions marked `@step`, over a state of the family's own.

    The root has depth 0, and `depth` is always that of the node that the step is about.

    children(state, depth) -> int
        How many children this node has. It may depend on the problem and on the path, and on
        nothing else: not on knowledge, on earlier nodes, or on `visit` having been called.
    descend(state, depth, child) -> bool
        Go down to a child, or refuse it and leave the state as it was. Children may be asked for
        in any order.
    ascend(state, depth, child) -> None
        Undo the `descend` that had these arguments. Optional.
    visit(state, depth, tally) -> int
        Add this node's own value to the `Tally`. It is called after `children`, and not for a
        node that another range counts. Returns the work done beyond the node itself, in nodes.
    finish(state, depth, tally, allowance) -> (bool, int)
        Tally this node and all below it, leaving the path as it was; or give up, at once or after
        about `allowance` nodes (one slice's worth, but small at first). Returns whether it
        finished, and the nodes it spent. After giving up, the driver restores the tally and goes
        down a level. In place of True or False it may say LATER: the slice ends, the kernel can
        `assist`, and the next slice comes back to this node, unless a steal has cut it. It is never
        called at the root; so a root with one child lets it try the whole tree. Optional.
    shape(state, depth) -> int
        Whatever else decides this node's children, such as the variable that it branches on, so
        that peers whose trees differ find out. Optional.
    refuses_rest(state) -> bool
        Asked after `descend` has refused a child: whether all its later siblings can be refused
        unasked. A range may start among them, so the results must be the same if they are asked.
        Optional.
    """

    children: Callable[..., int]
    descend: Callable[..., bool]
    visit: Callable[..., int]
    ascend: Callable[..., None] | None = None
    finish: Callable[..., tuple[int, int]] | None = None
    shape: Callable[..., int] | None = None
    refuses_rest: Callable[..., bool] | None = None
    counters: int = 1  # How many int64 sums `visit` adds to. Each must hold a minute's work.
    logs: bool = False  # Whether the steps also `record` bytes.
    lists: bool = False  # Whether they also write a line for each object; see `engine.output`.
    compiled: bool = True  # If not, they run as Python, on any state, and sums have no limit.
    # Whether `children` is a call that may take seconds, and does the node's work. No cut then
    # falls inside a node whose call is yet to be made, for both sides would make it.
    makes_calls: bool = False
    may_allocate: bool = False  # Compiled steps that do are slower, so only users' may.
    code_hash: str = ""  # Of any code that they call from outside their own folder.

    @property
    def width(self) -> int:
        """The length of the tally's `counts`."""
        return self.counters + (2 if self.lists else self.logs)


class Kernel(ABC):
    """One problem made ready to search. Threads share it; each cursor has its own state."""

    steps: Steps
    log_bytes: int = 0  # The most that one call of `visit` or `finish` may record,
    line_bytes: int = 0  # and the most that it may write in lines.
    # Whether steps that make calls may answer from those that another state made on its last
    # path. A range is opened and hashed from the root, so they should. `selftest` forbids it.
    reuses_calls: bool = True
    is_corrected: bool = (
        False  # Whether the same steps may give other results in the first release.
    )
    # Whether a full log is to be condensed. That suits many sums of which a node adds to few: as
    # counters, all would be copied at every node.
    condenses: bool = False
    # Change it whenever a range may take another count of nodes. It names any table that they
    # depend on, too. A volunteer's count is compared with a member's only where this is the same.
    version: str = "1"

    @abstractmethod
    def root(self) -> Any:
        """A fresh state at the root: a NamedTuple of arrays and numbers, of the same types each
        time. One is made for every range, so it should be quick."""

    def for_loan(self) -> "Kernel":
        """A kernel of the same tree whose next state depends on no other state and on no clock,
        and leaves no trace in this one. It is asked for every loan, so it should be quick."""
        return self

    def result(self, counts: list[int], log: bytes) -> Data:
        """A block's result, from what the steps tallied in it."""
        return counts[0]

    def condense(self, log: Any, cuts: list[int]) -> list[int]:
        """Shorten the log in place, keeping the meaning of each piece between two of the `cuts`,
        which rise from 0 to its length. Returns where they now are. See `condenses`."""
        raise NotImplementedError

    def decode_lines(self, lines: bytes) -> bytes:
        """What the steps listed, as text; for those that write something shorter."""
        return lines

    def spooled(self, state: Any) -> list[Any]:
        """The state's own list for `engine.spool.list_spool`. The cursor empties it."""
        return []

    def learn(self, state: Any, knowledge: Data) -> None:  # noqa: B027
        """Show the state some knowledge, between slices. It may already know better."""

    def assist(self, state: Any) -> int:
        """Do what compiled steps cannot, after each slice, in well under a second. Returns the
        work that it did, in nodes."""
        return 0

    def has_closed(self, state: Any) -> bool:
        """Whether the last `assist` did all that was left for LATER, so that the node is now
        refused. The cursor then passes it at once, or a thief would be given half of nothing."""
        return False

    def discovered(self, state: Any) -> Data:
        """The best knowledge that the steps have found in this state, or None."""
        return None


class Rules:
    """How a job's results and knowledge are checked and merged. The defaults suit a plain count."""

    optimises: bool = False  # If so, a listing waits for the optimum, and is of that alone.
    # Whether the kernel `for_loan`, given the same range, knowledge and slices, takes the same
    # count of nodes on every processor. If not, no volunteer's work could be checked.
    is_repeatable: bool = False

    def is_result(self, result: Data) -> bool:
        """Whether a block's result from the wire has the right form."""
        return type(result) is int and result >= 0

    def combine(self, left: Data, right: Data) -> Data:
        """The result of two neighbouring blocks as one. It must be exact and associative."""
        return left + right

    def trim(self, result: Data, knowledge: Data) -> Data:
        """A result without whatever the knowledge beats, so that two can be compared."""
        return result

    def prior(self) -> Data:
        """Knowledge worth having before the search begins, or None. Only the submitter asks."""
        return None

    def accepts(self, knowledge: Data) -> bool:
        """Whether knowledge is well formed and its witness holds. No knowledge is None."""
        return False

    def merge(self, known: Data, other: Data) -> Data:
        """The better of two accepted pieces of knowledge, the same in either order."""
        raise NotImplementedError

    def witnessed(self, knowledge: Data) -> Data:
        """The part of accepted knowledge that any peer can check, or None. The rest is only
        claimed, and is void after `--fresh` or once a peer is distrusted."""
        return knowledge

    def is_verdict(self, knowledge: Data) -> bool:
        """Whether it settles the job on a solver's word alone. A verified job takes only its
        `witnessed` part, and has another peer search again whatever relied on the rest."""
        return False

    def released_form(self, knowledge: Data) -> Data:
        """Accepted knowledge as the first release reads it. `accepts` and `merge` take both."""
        return knowledge

    def needs_code(self, knowledge: Data) -> bool:
        """Whether accepted knowledge has parts that only a `Translator` can render or merge."""
        return False

    def settle(self, knowledge: Data) -> Data:
        """The root's result, if accepted knowledge decides the whole problem; else None."""
        return None

    def why_not_lent(self, tuning: Sequence[tuple[str, str]] = ()) -> str | None:
        """Why volunteers get none of it, in words for `status`. The tuning is the submitter's."""
        if self.is_repeatable:
            return None
        return "its family does not promise that a search can be repeated exactly, to check it"

    def seeks_witness(self) -> bool:
        """Whether "nothing here" is the usual result, which only the count of nodes can confirm."""
        return self.optimises


class Presentation(ABC):
    """How a job and its answer are shown."""

    name: str  # The family's.

    @abstractmethod
    def title(self) -> str:
        """A few words that name the problem, such as `L(2,16)`."""

    def answer(self, result: Data, knowledge: Data) -> dict[str, Any]:
        """The job's answer as JSON, from the root block. May raise WrongResultError."""
        return {"count": result}

    def describe(self, answer: dict[str, Any]) -> str:
        """The answer in a line or two, for people."""
        return f"{self.title()} = {answer['count']:,}"

    def best(self, knowledge: Data) -> dict[str, Any]:
        """What is known before the end, as JSON, with its headline first."""
        return {}

    def provisional(self, knowledge: Data) -> dict[str, Any]:
        """`best` for a job that has stopped, with whatever is too long to show in `status`."""
        return self.best(knowledge)

    def gap(self, knowledge: Data, open_bound: Data) -> dict[str, Any]:
        """A `bound` on the optimum and the `gap` to it, given the family's `open_bound`."""
        return {}

    def why_not_listed(self) -> str | None:
        """Why `--list` is refused; or None, if there is a `lister`."""
        return f"`{self.name}` builds no objects"

    def last_lines(self, result: Data) -> bytes:
        """The objects that only the root's result can tell, to end a listing."""
        return b""

    def plotter(self, axes: str | None) -> Callable[[Path, Path], None]:
        """For `--plot`: a function from a listing to a picture. Raises InputError."""
        raise InputError(f"--plot: `{self.name}` draws no pictures")


class JobRules(Rules, Presentation):
    """All that a node holds of a job. None of it runs a kernel, or any user's code."""

    def passes_final_check(self, root: Data, knowledge: Data) -> bool:
        try:
            self.answer(root, knowledge)
        except WrongResultError:
            return False
        return True


class Translator:
    """Between knowledge as peers hold it and as a kernel does. For most families they are one."""

    has_met_false_witness = False

    def to_kernel(self, knowledge: Data) -> Data:
        """What to show the kernel. It is asked before every slice, on the worker's thread."""
        return knowledge

    def from_kernel(self, found: Data) -> Data:
        """What to tell the peer, given what the kernel has discovered, which may be None."""
        return found


class KernelFactory(ABC):
    """How a problem is searched. Only a runner calls these."""

    depth_tells_size: ClassVar[bool] = True  # If not, a steal takes half of the pending blocks.
    compiled: bool = True  # If not, its kernel holds the GIL, and each worker is a process.
    is_sampled: bool = True  # If not, probes would cost too much, and progress is by index.

    @abstractmethod
    def kernel(self) -> Kernel:
        """Import the steps and build their tables. It may take seconds."""

    def lister(self) -> Kernel:
        """A kernel with the same tree and form of result, whose steps also write lines."""
        raise NotImplementedError

    def translator(self) -> Translator:
        return Translator()

    def open_bound(self, ranges: Sequence[tuple[str, str]], seconds: float) -> Data:
        """A cost that no solution in these ranges beats, or None. They are sorted and apart."""
        return None


class Family(JobRules, KernelFactory):
    """One problem of a family, with the way to pose it."""

    tree_version: ClassVar[int]  # Raise it when an index, or a block's result, changes meaning.
    example: ClassVar[str] = "ARGS..."  # For its --help.
    tuning_keys: ClassVar[tuple[str, ...]] = ()
    listing_defaults: ClassVar[dict[str, Any]] = {}  # For `make_problem`'s options, with --list.

    # The command line and the job file's keys are read from the signature of this static method:
    # positional parameters are arguments and keyword-only ones are options, each annotated as
    # `Annotated[type, "help"]`. Its docstring is the help. It returns the canonical problem, or
    # raises InputError. What it logs to the logger "treeswarm" is shown to the user.
    make_problem: ClassVar[Callable[..., Problem]]
    # For --competition: a static method from (whether the job is done, its `answer` or else what
    # is `provisional`) to the text to print and the exit status.
    competition: ClassVar[Callable[..., tuple[str, int]] | None] = None

    @classmethod
    def fingerprint_for(cls, problem: Problem) -> str:
        """The `fingerprint` of an instance, without building one where there is no need."""
        return ""

    @property
    def fingerprint(self) -> str:
        """Of a user's code. Results under two are never merged. May raise InputError."""
        return ""

    def why_another_fingerprint(self) -> str:
        return "a value or a library that its steps use differs"

    def own_programs(self) -> tuple[str, ...]:
        """The paths of the programs that it runs. Ask only of this machine's user's problem."""
        return ()

    def allow(self, programs: Sequence[str]) -> None:
        """Name all the programs that its kernel may run. Raises InputError if it needs another."""

    @classmethod
    def files_named_in(cls, arguments: dict[str, Any]) -> list[Path]:
        """Inputs that `make_problem`'s arguments name only within a text."""
        return []

    @classmethod
    def warmup_problems(cls) -> list[Problem]:
        """Small problems that between them need all its usual kernels, for `treeswarm warm`."""
        return []

    @abstractmethod
    def __init__(self, problem: Problem) -> None:
        """Check a problem in full, for it may come from the wire. Raises InputError."""


def whole_number(value: object, name: str, least: int, most: int) -> int:
    """The value, if it is an integer within bounds. Raises InputError."""
    if type(value) is not int:
        raise InputError(f"{name} must be a whole number, not {value!r:.40}")
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    if value > most:
        raise InputError(f"{name} must be at most {most}, not {value}")
    return value
