"""A runner: the threads that build kernels, search with them and sample their trees.

It is the same in a child process and in the node's own. `obey` never waits, and runs no user's
code, so a step that never returns holds up its own thread and nothing else.
"""

import logging
import queue
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from treeswarm.kernels import registry
from treeswarm.kernels.contract import Family, InputError
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.builder import as_skip, build_job, encodable, lacks_a_resource, reason_for
from treeswarm.node.jobs.spec import Tuning, family_with_code
from treeswarm.node.jobs.traits import traits_of
from treeswarm.node.runner import messages
from treeswarm.node.runner.messages import Answer, Order
from treeswarm.node.runner.worker import KernelSlot, Task, Worker
from treeswarm.p2p.protocol.effects import Recall, Split
from treeswarm.p2p.protocol.records import Forecast
from treeswarm.p2p.protocol.rules import UnsupportedJobError

log = logging.getLogger("treeswarm")


class Runner:
    def __init__(self, niceness: int, tell: Callable[[Answer], None]) -> None:
        """`tell` is called from any of its threads."""
        self._niceness = niceness
        self._tell = tell
        self._kernels: dict[int, KernelSlot] = {}
        self._workers: dict[int, Worker] = {}
        # One at a time, since an `__init__` may set a global that its steps are compiled with.
        self._serial: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        threading.Thread(target=self._serve_serially, name="builder", daemon=True).start()

    def obey(self, order: Order) -> None:
        match order:
            case messages.Open(request):
                slot = self._kernels[request] = KernelSlot(request, _has_travelled(order))
                self._serial.put(partial(self._reply, request, partial(self._open, order, slot)))
            case messages.Complete(request):
                self._serial.put(partial(self._reply, request, partial(_complete, order)))
            case messages.Bound(request):
                self._serial.put(partial(self._reply, request, partial(_bound, order)))
            case messages.Inspect(request):
                self._serial.put(partial(self._reply, request, partial(_inspect, order)))
            case messages.Sample(request, kernel):
                sample = partial(_sample, order, self._kernels[kernel])
                threading.Thread(target=self._reply, args=(request, sample), daemon=True).start()
            case messages.Show(kernel, knowledge) if kernel in self._kernels:
                self._kernels[kernel].inbox.knowledge = knowledge
            case messages.Search(kernel, assign):
                if assign.worker not in self._workers:
                    self._workers[assign.worker] = Worker(assign.worker, self._niceness, self._tell)
                self._workers[assign.worker].orders.put(Task(self._kernels[kernel], assign))
            case Split(worker) | Recall(worker):
                self._workers[worker].orders.put(order)
            case messages.Free(kernel):
                self._kernels.pop(kernel).is_freed = True

    def close(self) -> None:
        """Have each thread end when it next can."""
        self._kernels.clear()
        self._serial.put(None)
        for worker in self._workers.values():
            worker.orders.put(None)

    def _serve_serially(self) -> None:
        while work := self._serial.get():
            work()
            del work  # It holds a kernel.

    def _reply(self, request: int, work: Callable[[], Answer]) -> None:
        try:
            self._tell(work())
        except BaseException as error:  # A user's code may raise anything, SystemExit too.
            log.debug("a runner could not do as it was asked", exc_info=True)
            is_bad_input = isinstance(error, InputError)
            reason = encodable(str(error)) if is_bad_input else reason_for(error)
            is_unsupported = isinstance(error, UnsupportedJobError)
            self._tell(messages.Refused(request, reason, is_bad_input, is_unsupported))

    @staticmethod
    def _open(order: messages.Open, slot: KernelSlot) -> Answer:
        try:
            if slot.is_freed:
                raise InputError("the job was closed before its kernel was built")
            family = _family(order, order.schedule.tuning, order.allowed)
            prepared = build_job(family, order.schedule, order.spec)
        except BaseException as error:
            slot.built.set_exception(error)
            if slot.has_travelled and lacks_a_resource(error):
                raise as_skip(error) from error
            raise
        prepared.inbox, prepared.has_travelled = slot.inbox, slot.has_travelled
        slot.built.set_result(prepared)
        is_corrected = any(each.is_corrected for each in (prepared.kernel, prepared.lister) if each)
        return messages.Opened(
            order.request, prepared.cuts, bool(family.is_sampled), family.fingerprint, is_corrected
        )


def _has_travelled(order: messages.Open | messages.Complete | messages.Bound) -> bool:
    return bool(order.source and order.source.bundle)


def _family(
    order: messages.Open | messages.Complete | messages.Bound,
    tuning: Tuning = (),
    allowed: tuple[str, ...] = (),
) -> Family:
    try:
        user_code.load(order.source, order.spec.family)
        family = family_with_code(order.spec, tuning)
        family.allow(allowed)
        is_same = order.fingerprint in ("", family.fingerprint)
        if is_same and _has_travelled(order):
            _check_root(family)
    except UnsupportedJobError:
        raise
    except BaseException as error:
        # The submitter has done all this without a fault, so the cause lies with this machine.
        if _has_travelled(order):
            raise as_skip(error) from error
        raise
    if not is_same:
        differs = family.why_another_fingerprint()
        raise UnsupportedJobError(f"{user_code.other_code(family.name)}: {differs}")
    return family


def _check_root(family: Family) -> None:
    from treeswarm.kernels.user.checks import check_root
    from treeswarm.kernels.user.family import UserFamily

    assert isinstance(family, UserFamily)
    check_root(family.instances, family.root_hashes)


def _sample(order: messages.Sample, slot: KernelSlot) -> Answer:
    from treeswarm.kernels.engine.estimation import Sampler

    prepared = slot.built.result()
    found = Sampler(prepared.family, prepared.kernel, prepared.knowledge).estimate(order.seconds)
    quantiles = tuple(map(float, found.quantiles))
    forecast = Forecast(order.seconds, float(min(found.nodes, 1e300)), quantiles)
    return messages.Sampled(order.request, forecast)


def _complete(order: messages.Complete) -> Answer:
    translator = _family(order).translator()
    translator.to_kernel(order.knowledge)
    knowledge = translator.from_kernel(None)
    return messages.Completed(order.request, knowledge, translator.has_met_false_witness)


def _bound(order: messages.Bound) -> Answer:
    return messages.Bounded(order.request, _family(order).open_bound(order.ranges, order.seconds))


def _inspect(order: messages.Inspect) -> Answer:
    if order.source.file:
        families = user_code.load_file(Path(order.name), order.source)
    else:
        user_code.load(order.source, order.name)
        families = [registry.family_named(order.name)]
    searches = {family.name: traits_of(family) for family in families}
    return messages.Inspected(order.request, searches)
