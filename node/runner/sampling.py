"""Sampling a job's tree: on this thread, or in a process if its steps might hang or crash one."""

import contextlib
import os
import pickle
import threading
from typing import IO

from treeswarm.kernels.contract import Data, Family, Kernel
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.builder import PreparedJob, PreparedProcesses
from treeswarm.node.jobs.spec import Tuning, family_of
from treeswarm.node.system.subprocesses import pipes_to_the_node, send, spawn
from treeswarm.p2p.protocol.records import Forecast, Spec


def sample(
    spec: Spec, tuning: Tuning, prepared: PreparedJob | PreparedProcesses, seconds: float
) -> Forecast:
    if isinstance(prepared, PreparedJob):
        return _forecast(prepared.family, prepared.kernel, prepared.knowledge, seconds)
    with spawn(serve) as process:
        assert process.stdin and process.stdout
        source = user_code.source_of(spec.family)
        send(process.stdin, (source, spec, tuning, prepared.knowledge, seconds))
        forecast: Forecast = pickle.load(process.stdout)
        return forecast


def serve() -> None:
    """The process's side. If the steps raise, it is for a worker to say so."""
    orders, answers = pipes_to_the_node()
    with contextlib.suppress(Exception):
        source, spec, tuning, knowledge, seconds = pickle.load(orders)
        threading.Thread(target=_end_with, args=(orders,), daemon=True).start()
        user_code.load(source)
        family = family_of(spec, tuning)
        send(answers, _forecast(family, family.kernel(), knowledge, seconds))
    os._exit(0)


def _end_with(orders: IO[bytes]) -> None:
    orders.read()
    os._exit(0)


def _forecast(family: Family, kernel: Kernel, knowledge: Data, seconds: float) -> Forecast:
    from treeswarm.kernels.engine.estimation import Sampler

    estimate = Sampler(family, kernel, knowledge).estimate(seconds)
    return Forecast(seconds, min(estimate.nodes, 1e300), estimate.quantiles)
