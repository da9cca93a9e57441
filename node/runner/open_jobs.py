"""The jobs that are open at this node: having each one's kernel built, sampled and freed."""

import asyncio
import contextlib
from collections.abc import Mapping
from functools import partial

from msgspec.structs import replace

from treeswarm.kernels import registry
from treeswarm.kernels.contract import Data, InputError
from treeswarm.node.consent import Consent
from treeswarm.node.jobs import user_code
from treeswarm.node.jobs.builder import reason_for
from treeswarm.node.jobs.code_choice import Choice, choose_code
from treeswarm.node.jobs.spec import Tuning, holds_the_gil, runs_programs, why_not_allowed
from treeswarm.node.jobs.submitted_code import SubmittedCode
from treeswarm.node.runner import messages
from treeswarm.node.runner.crashes import MAX_DEATHS, Crashes
from treeswarm.node.runner.handle import OpenKernel, RefusedError, RunnerEndedError, reply_of
from treeswarm.node.runner.pool import RunnerPool, crash_reason
from treeswarm.node.system.aio import in_background
from treeswarm.p2p.index import WHOLE, Index
from treeswarm.p2p.protocol.records import (
    REASON_LENGTH,
    Forecast,
    JobId,
    Schedule,
    SkipReason,
    Spec,
)
from treeswarm.p2p.protocol.rules import UnsupportedJobError


class CrashError(Exception):
    """Building a kernel kills every runner that tries."""


class OpenJobs:
    def __init__(
        self,
        pool: RunnerPool,
        tuning: Mapping[str, Tuning],
        allowed: tuple[str, ...] = (),
        code: SubmittedCode | None = None,
        consent: Consent = Consent.NONE,
    ) -> None:
        """`tuning` is this node's own, for each family, and so are the `allowed` programs."""
        self.kernels: dict[JobId, OpenKernel] = {}
        self._pool = pool
        self._tuning = tuning
        self._allowed = allowed
        self._consent = consent
        self._code = code or SubmittedCode(None)
        self._builds: dict[JobId, asyncio.Task[tuple[Index, ...]]] = {}
        self._knowledge: dict[JobId, Data] = {}  # It may come before the job is opened.

    def open(
        self, spec: Spec, schedule: Schedule, epoch: str | None, fingerprint: str, code: bytes = b""
    ) -> "asyncio.Task[tuple[Index, ...]]":
        """The task gives where the schedule's tasks start, once the kernel is ready.

        `code` is the bundle that came with the job. The task raises UnsupportedJobError,
        RefusedError or CrashError.
        """
        tuning = dict(schedule.tuning + self._tuning.get(spec.family, ()))
        schedule = replace(schedule, tuning=tuple(tuning.items()))
        kernel = self.kernels.get(spec.id)
        if not (kernel and _fits(kernel, schedule, epoch, fingerprint)):
            self.free(spec.id)
            kernel = OpenKernel(next(self._pool.numbers), spec, schedule, epoch, fingerprint)
            self.kernels[spec.id] = kernel
            self._builds[spec.id] = asyncio.create_task(self._build(kernel, code))
        kernel.epoch = epoch
        return self._builds[spec.id]

    async def is_corrected(self, spec: Spec, code: bytes = b"") -> bool:
        """What a job's kernel says, though the job may have ended. False if it cannot be built."""
        if registry.is_built_in(spec.family, spec.tree_version):
            return False
        if (kernel := self.kernels.get(spec.id)) and self._builds[spec.id].done():
            return kernel.is_corrected
        kernel = OpenKernel(next(self._pool.numbers), spec, Schedule())
        with contextlib.suppress(UnsupportedJobError, RefusedError, RunnerEndedError):
            await self.find_code(kernel, code)
            if kernel.compiled:
                with self._pool.runner_aside(kernel) as runner:
                    return (await reply_of(messages.Opened, runner.build(kernel))).is_corrected
        return False

    def is_current(self, job: JobId, build: "asyncio.Task[tuple[Index, ...]]") -> bool:
        return self._builds.get(job) is build

    def inform(self, job: JobId, knowledge: Data) -> None:
        self._knowledge[job] = knowledge
        if kernel := self.kernels.get(job):
            kernel.knowledge = knowledge
            self._pool.show(kernel)

    def close(self, job: JobId) -> None:
        self._knowledge.pop(job, None)
        self.free(job)

    def close_all(self) -> None:
        for job in list(self.kernels):
            self.close(job)
        self._pool.close()

    async def sample(self, kernel: OpenKernel, seconds: float) -> Forecast:
        """Raises RefusedError or RunnerEndedError."""
        request = messages.Sample(next(self._pool.numbers), kernel.number, seconds)
        if kernel.closed_at is not None:
            raise RunnerEndedError
        if kernel.compiled and not kernel.crashes:
            (runner,) = self._pool.runners_for(kernel)
            runner.build(kernel)
            return (await reply_of(messages.Sampled, runner.ask(request, kernel))).forecast
        with self._pool.runner_aside(kernel) as runner:
            runner.build(kernel)
            return (await reply_of(messages.Sampled, runner.ask(request, kernel))).forecast

    def choose_code(self, spec: Spec, fingerprint: str, code: bytes) -> Choice:
        """For a user's search. Raises UnsupportedJobError."""
        return choose_code(spec, fingerprint, code, self._code, self._consent)

    def why_not_runnable(self, spec: Spec, fingerprint: str, code: bytes) -> str | None:
        """As far as is known without asking a runner."""
        if registry.is_built_in(spec.family, spec.tree_version):
            return why_not_allowed(spec, self._allowed)
        try:
            if not _is_uninspected(spec.family):
                self.choose_code(spec, fingerprint, code)
        except UnsupportedJobError as error:
            return str(error)
        return None

    async def find_code(self, kernel: OpenKernel, code: bytes) -> None:
        """Fill in where its code is, and how that runs. Raises as `open`'s task does."""
        spec = kernel.spec
        if registry.is_built_in(spec.family, spec.tree_version):
            if reason := await in_background(partial(why_not_allowed, spec, self._allowed)):
                raise UnsupportedJobError(reason)
            kernel.allowed = self._allowed if runs_programs(spec) else ()
            is_held = partial(holds_the_gil, spec, kernel.schedule.tuning)
            kernel.compiled = not await in_background(is_held)
            return
        if _is_uninspected(spec.family) and not self._code.source_for(spec.id, kernel.fingerprint):
            kernel.source = user_code.Source()
            request = messages.Inspect(next(self._pool.numbers), kernel.source, spec.family)
            with self._pool.runner_aside(kernel) as runner:
                found = await reply_of(messages.Inspected, runner.ask(request, kernel))
            user_code.offer(user_code.Source(found.searches))
        kernel.source, kernel.confined_as = self.choose_code(spec, kernel.fingerprint, code)
        kernel.compiled = kernel.source.searches[spec.family].compiled

    async def _build(self, kernel: OpenKernel, code: bytes) -> tuple[Index, ...]:
        deaths = 0
        while True:
            await self._pool.unpaused.wait()
            try:
                return await self._build_once(kernel, code)
            except RefusedError as error:
                has_shared = kernel.source and kernel.compiled and not kernel.needs_new_runner
                if not (has_shared and error.refusal.is_unsupported):
                    raise
                kernel.needs_new_runner = True
            except RunnerEndedError as error:
                if str(error):  # From now on it has runners of its own, so a death is its own.
                    deaths += 1
                    kernel.crashes.add(WHOLE)
                if deaths == MAX_DEATHS:
                    raise CrashError(crash_reason(kernel.spec.family, str(error))) from None

    async def _build_once(self, kernel: OpenKernel, code: bytes) -> tuple[Index, ...]:
        # Only once: runners that are the kernel's own are confined, or not, for good.
        if not (kernel.source and kernel.source.searches):
            await self.find_code(kernel, code)
        kernel.knowledge = self._knowledge.get(kernel.spec.id)
        builds = [runner.build(kernel) for runner in self._pool.runners_for(kernel)]
        first, *_ = [await reply_of(messages.Opened, build) for build in builds]
        kernel.is_sampled, kernel.crashes = first.is_sampled, Crashes()
        kernel.fingerprint, kernel.is_corrected = first.fingerprint, first.is_corrected
        return first.cuts

    def free(self, job: JobId) -> None:
        if kernel := self.kernels.pop(job, None):
            self._builds.pop(job).cancel()
            self._pool.free(kernel)


def bad_input_in(error: BaseException | None) -> InputError | None:
    is_bad_input = isinstance(error, RefusedError) and error.refusal.is_bad_input
    return InputError(str(error)) if is_bad_input else None


def skip_reason_for(error: BaseException, may_wait: bool) -> SkipReason:
    """A lasting node that lacks a job's code `may_wait` for a peer that has it. A run may not."""
    lacks_code = isinstance(error, UnsupportedJobError)
    if isinstance(error, RefusedError):
        lacks_code = error.refusal.is_unsupported
    is_in_words = isinstance(error, RefusedError | CrashError)
    reason = str(error)[:REASON_LENGTH] if is_in_words else reason_for(error)
    return SkipReason(reason, raised=not (lacks_code and may_wait))


def _is_uninspected(family: str) -> bool:
    """Whether it is an installed package's, which no runner has imported yet."""
    return not user_code.source_of(family) and family in registry.installed()


def _fits(kernel: OpenKernel, schedule: Schedule, epoch: str | None, fingerprint: str) -> bool:
    return (
        kernel.schedule == schedule
        and kernel.epoch in (None, epoch)
        and fingerprint in ("", kernel.fingerprint)
        and not kernel.has_failed
    )
