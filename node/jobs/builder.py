"""Building a job's kernel, in a runner."""

import importlib
import logging
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final

from treeswarm.kernels.contract import Data, Family, InputError, Kernel, Translator
from treeswarm.p2p.index import WHOLE, Index, Range
from treeswarm.p2p.protocol.records import REASON_LENGTH, Schedule, SkipReason, Spec
from treeswarm.p2p.protocol.rules import UnsupportedJobError

FIRST_BUDGET: Final = 64
MAX_TASKS: Final = 100_000
MAX_MODULO_TASKS: Final = 10_000  # Each is a range of its own in a peer's state.


log = logging.getLogger("treeswarm")


@dataclass
class Inbox:
    knowledge: Data = None  # The peer's latest, in the peers' form.


@dataclass
class PreparedJob:
    """What the workers on one job share."""

    family: Family
    kernel: Kernel
    lister: Kernel | None = None
    budget: int = FIRST_BUDGET  # Nodes in a full slice, as last measured.
    lone_calls: int = 16  # How many more calls a worker makes with nothing else in its range.
    cuts: tuple[Index, ...] = ()
    prior: Data = None  # These two are only for the levels of sharing below "global".
    found_by: dict[int, Data] = field(default_factory=dict)
    inbox: Inbox = field(default_factory=Inbox)
    translator: Translator = field(default_factory=Translator)
    has_travelled: bool = False  # Whether its code came from another machine.

    @property
    def knowledge(self) -> Data:
        """For the kernel. Reading it may run a user's code, to replay a witness."""
        return self.translator.to_kernel(self.inbox.knowledge)

    def knowledge_for(self, share: str, worker: int) -> Data:
        """What a worker is shown at the start of a task."""
        levels = {"global": self.knowledge, "worker": self.found_by.get(worker, self.prior)}
        return levels.get(share, self.prior)

    def keep_for(self, worker: int, found: Data) -> None:
        if found is not None and self.family.accepts(found):
            known = self.found_by.get(worker, self.prior)
            self.found_by[worker] = found if known is None else self.family.merge(known, found)


def reason_for(error: BaseException) -> str:
    is_in_words = isinstance(error, InputError | UnsupportedJobError)
    text = str(error) if is_in_words else f"its kernel raised {type(error).__name__}: {error}"
    return encodable(text)[:REASON_LENGTH]


def skip_reason_of(error: BaseException, left: Range | None, has_travelled: bool) -> SkipReason:
    """For an error in a worker that had yet to search `left`."""
    if isinstance(error, UnsupportedJobError) or (has_travelled and lacks_a_resource(error)):
        return SkipReason(reason_for(as_skip(error)), raised=False)
    return SkipReason(reason_for(error), True, left)


def lacks_a_resource(error: BaseException) -> bool:
    """Whether code failed for lack of a module, a file or memory, which another peer may have."""
    return any(isinstance(each, ImportError | OSError | MemoryError) for each in _chain(error))


def as_skip(error: BaseException) -> UnsupportedJobError:
    """For an error in code that came with its job, which is no reason to fail that job."""
    if isinstance(error, UnsupportedJobError):
        return error
    for each in _chain(error):
        if isinstance(each, ModuleNotFoundError) and each.name:
            return UnsupportedJobError(
                f"the search imports `{each.name}`, which is not installed here: install it, and "
                "restart the node"
            )
    hint = "Only source text travels; to give it more, start this node with --load FILE"
    return UnsupportedJobError(
        f"the code that came with the job does not run here: {reason_for(error):.350}. {hint}"
    )


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and those that it was raised to explain."""
    while error:
        yield error
        error = error.__context__ if error.__suppress_context__ else None


def encodable(text: str) -> str:
    """A file's name in it need not be UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def build_job(family: Family, schedule: Schedule, spec: Spec | None = None) -> PreparedJob:
    from treeswarm.kernels.engine.cursor import Cursor
    from treeswarm.kernels.engine.frontier import Explorer
    from treeswarm.kernels.jit import cache

    # Now, and not while the first thieves wait.
    importlib.import_module("treeswarm.node.runner.range_search")
    announced = threading.Event()

    def announce() -> None:
        if not announced.is_set():
            announced.set()
            log.info("compiling the %s kernel for this machine; this is done once", family.name)

    with cache.announcing(announce):
        lister = family.lister() if spec and spec.listing else None
        kernel = lister if lister and not family.optimises else family.kernel()
        for each in filter(None, {kernel, lister}):
            Cursor(each, WHOLE)
            if schedule.name != "steal":
                Explorer(each)
        prior = None if schedule.share == "global" else family.prior()
        prepared = PreparedJob(family, kernel, lister, prior=prior, translator=family.translator())
    if schedule.has_tasks:
        most = MAX_MODULO_TASKS if schedule.name == "modulo" else MAX_TASKS
        prepared.cuts = Explorer(kernel).tasks(schedule.depth, most)
    return prepared
