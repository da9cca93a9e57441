"""Starting the dashboard: its socket, its URL, and its life until a signal."""

import asyncio
import contextlib
import errno
import logging
import os
import signal
import socket
import sys
from collections.abc import Sequence
from typing import Final

from aiohttp import web

from treeswarm.kernels.contract import InputError
from treeswarm.node.dashboard.access import Access
from treeswarm.node.dashboard.poller import NodeReader, Poller
from treeswarm.node.dashboard.routes import application
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import StateFolder
from treeswarm.node.system.escaping import plain
from treeswarm.p2p.transports import addresses

DEFAULT_PLACES: Final = (("127.0.0.1", 9470), ("127.0.0.1", 0), ("::1", 9470), ("::1", 0))
SHUTDOWN_S: Final = 0.5


def serve(
    state: StateFolder, listen: str | None, allowed: Sequence[str], token: str | None
) -> None:
    places = [_place(listen)] if listen is not None else DEFAULT_PLACES
    if not (state.node.is_dir() or state.runs()):
        raise NodeError(
            f"no node has run on {state.root}. Start one with `treeswarm node start` or "
            "`treeswarm node join`, or name its folder with --state"
        )
    with _listener(places) as listener:
        host, port = listener.getsockname()[:2]
        access = Access.of(places[0][0], host, allowed, token)
        url = f"http://{addresses.reachable_at(host, port)[0]}/"
        app = application(Poller(NodeReader(state).read), access)
        # Not `asyncio.run`, which at the end would wait for a thread that asks a frozen node.
        loop = asyncio.new_event_loop()
        loop.run_until_complete(
            _run(app, listener, f"{url}?token={access.token}" if access.token else url)
        )


def _place(listen: str) -> tuple[str, int]:
    try:
        return addresses.split(listen)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None


def _listener(places: Sequence[tuple[str, int]]) -> socket.socket:
    """On the first of some places that can be had."""
    for host, port in places[:-1]:
        with contextlib.suppress(OSError):
            return _bound(host, port)
    try:
        return _bound(*places[-1])
    except OSError as error:
        is_system = error.errno in errno.errorcode and not isinstance(error, socket.gaierror)
        cause = os.strerror(error.errno) if error.errno and is_system else error.strerror
        raise NodeError(f"cannot listen on {addresses.join(*places[-1])}: {cause}") from None


def _bound(host: str, port: int) -> socket.socket:
    number = addresses.resolve(host)
    family = socket.AF_INET6 if ":" in number else socket.AF_INET
    is_dual = number == "::" and socket.has_dualstack_ipv6()
    return socket.create_server((number, port), family=family, dualstack_ipv6=is_dual)


async def _run(app: web.Application, listener: socket.socket, url: str) -> None:
    loop, stopped = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
    runner = web.AppRunner(app, access_log=None, logger=_log(), shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        print(url, flush=True)
        if sys.stderr.isatty():
            print("Open that in a browser. Ctrl-C ends only the dashboard.", file=sys.stderr)
        await stopped.wait()
    finally:
        await runner.cleanup()


class _Faults(logging.Handler):
    """aiohttp's own report of a bad request quotes it, token and all, so only this is said."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info and record.exc_info[1]
        if error and not type(error).__module__.startswith("aiohttp"):
            with contextlib.suppress(OSError):
                print(plain(f"warning: a request failed: {type(error).__name__}"), file=sys.stderr)


def _log() -> logging.Logger:
    log = logging.getLogger("treeswarm.dashboard")
    log.handlers, log.propagate = [_Faults(logging.WARNING)], False
    return log
