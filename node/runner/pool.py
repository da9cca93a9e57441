"""A node's workers: threads, and processes in their place for a job that holds the GIL."""

import asyncio
from collections.abc import Callable

from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.builder import PreparedJob, PreparedProcesses
from treeswarm.node.runner.process import WorkerConfig, WorkerProcess
from treeswarm.node.runner.thread import Task, Worker
from treeswarm.p2p.index import Index
from treeswarm.p2p.protocol.effects import Assign, Inform, Recall, Split
from treeswarm.p2p.protocol.events import Report
from treeswarm.p2p.protocol.records import JobId, Schedule, Spec


class WorkerPool:
    def __init__(self, size: int, niceness: int, tell: Callable[[Report], None]) -> None:
        self._niceness = niceness
        self._tell = tell
        self._threads = [Worker(number, niceness, tell) for number in range(size)]
        self._processes: dict[JobId, list[WorkerProcess]] = {}
        self._in_process: dict[int, WorkerProcess] = {}  # By worker, if its last task was.

    async def start_processes(self, spec: Spec, schedule: Schedule) -> tuple[Index, ...]:
        """Start a job's processes, and wait until they are ready. Returns where tasks start."""
        self.stop_processes(spec.id)
        source = user_code.source_of(spec.family)
        configs = [
            WorkerConfig(t.number, self._niceness, spec, schedule, source) for t in self._threads
        ]
        team = self._processes[spec.id] = [WorkerProcess(b, self._tell, False) for b in configs]
        ready = await asyncio.gather(*(asyncio.wrap_future(process.ready) for process in team))
        return ready[0].cuts

    def assign(
        self,
        order: Assign,
        prepared: PreparedJob | PreparedProcesses,
    ) -> None:
        worker = order.worker
        self._in_process.pop(worker, None)
        if isinstance(prepared, PreparedJob):
            self._threads[worker].orders.put(Task(prepared, order))
            return
        processes = self._processes[order.job]
        if processes[worker].has_died:
            processes[worker] = WorkerProcess(processes[worker].config, self._tell, True)
        process = self._in_process[worker] = processes[worker]
        process.put(Inform(order.job, prepared.knowledge))
        process.put(order)

    def order(self, order: Split | Recall) -> None:
        if process := self._in_process.get(order.worker):
            process.put(order)
        else:
            self._threads[order.worker].orders.put(order)

    def inform(self, update: Inform) -> None:
        for process in self._processes.get(update.job, ()):
            process.put(update)

    def stop_processes(self, job: JobId) -> None:
        for process in self._processes.pop(job, ()):
            process.end()

    def close(self) -> None:
        for job in list(self._processes):
            self.stop_processes(job)
        for thread in self._threads:
            thread.orders.put(None)
