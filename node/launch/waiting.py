"""Waiting for the address to listen on, which at boot may not exist yet."""

import logging
import time
from typing import Final

from treeswarm.node.control import server
from treeswarm.node.driver import Driver
from treeswarm.node.errors import NodeError
from treeswarm.node.launch import join
from treeswarm.node.launch.lasting import DaemonConfig
from treeswarm.node.storage import swarm_file
from treeswarm.node.storage.swarm_file import SwarmFile
from treeswarm.node.system.aio import in_background

LOOK_EVERY_S: Final = 1.0
# At boot the interfaces come up in any order, so a service is slow to take another than its own.
MOVE_AFTER_S: Final = 60.0

log = logging.getLogger("treeswarm")


async def wait_for_address(config: DaemonConfig, swarm: SwarmFile) -> bool:
    """Returns False if the node is stopped meanwhile."""
    may_move_at = time.monotonic() + MOVE_AFTER_S * config.is_service

    def look() -> str | None:
        may_move = time.monotonic() >= may_move_at
        return join.missing_address(swarm, config.listen, config.waits_for_listen, may_move)

    if not (missing := look()):
        return True
    waiter = Driver()
    waiter.stop_on_signals()
    if not config.new_secret:
        swarm_file.Keeper(config.state.node, swarm).save()
    async with server.serving(config.state.node, config.with_options(_commands(waiter, missing))):
        log.warning("waiting for %s. To listen elsewhere, start again with --listen", missing)
        if config.on_up:
            config.on_up()
        while not await waiter.until(lambda: waiter.stopping, LOOK_EVERY_S):
            if config.time_limit and time.monotonic() > config.time_limit.leave_at - LOOK_EVERY_S:
                break
            looking = in_background(look)  # A name server may take long to fail.
            looking.add_done_callback(lambda _: waiter.wake())
            await waiter.until(lambda: waiter.stopping or looking.done())  # noqa: B023
            if not (waiter.stopping or looking.result()):
                return True
    return False


def _commands(waiter: Driver, missing: str) -> server.Commands:
    async def stop() -> None:
        waiter.stop()

    async def refuse(**_: object) -> None:
        raise NodeError(f"the node is not up yet: it is waiting for {missing}")

    return {"stop": stop, server.ANY_OTHER: refuse}
