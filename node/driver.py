"""What a member's node and a volunteer's have in common: timers, waiting, and being stopped."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable

from treeswarm.node.system.subprocesses import suspend_together

log = logging.getLogger("treeswarm")


class Driver:
    """It drives a state machine of the protocol on an event loop."""

    def __init__(self) -> None:
        self.stopping = False
        self._loop = asyncio.get_running_loop()
        self._periodic_tasks: list[asyncio.Task[None]] = []
        self._waiters: dict[asyncio.Future[None], Callable[[], bool]] = {}

    def every(self, interval_s: float, periodic_task: Callable[[], object]) -> None:
        async def repeat() -> None:
            while True:
                try:
                    periodic_task()
                except Exception:
                    log.exception("a periodic task failed")
                await asyncio.sleep(interval_s)

        self._periodic_tasks.append(asyncio.create_task(repeat()))

    def after(self, delay_s: float, action: Callable[[], object]) -> None:
        async def wait() -> None:
            await asyncio.sleep(delay_s)
            action()

        self._periodic_tasks.append(asyncio.create_task(wait()))

    def wake(self) -> None:
        """Have everything that waits in `until` look at its condition again."""
        for waiter, condition in self._waiters.items():
            if not waiter.done() and condition():
                waiter.set_result(None)

    async def until(self, condition: Callable[[], bool], within_s: float | None = None) -> bool:
        """Wait for a condition, which is looked at after every event. Returns whether it holds."""
        waiter = self._loop.create_future()
        self._waiters[waiter] = condition
        try:
            if not condition():
                await asyncio.wait([waiter], timeout=within_s)
        finally:
            del self._waiters[waiter]
        return condition()

    def stop(self) -> None:
        """Ask whoever runs this node to end it."""
        self.stopping = True
        self.wake()

    def stop_soon(self) -> None:
        """Like `stop`, from any thread."""
        self._tell_loop(self.stop)

    def stop_on_signals(self) -> None:
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                signal.signal(number, lambda *_: self.stop_soon())
        suspend_together()

    def _tell_loop(self, action: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(action)

    def _cancel_periodic_tasks(self) -> None:
        for periodic_task in self._periodic_tasks:
            periodic_task.cancel()
