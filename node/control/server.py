"""The node's end of the control socket; `node.control.client` describes it."""

import asyncio
import contextlib
import hmac
import json
import logging
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Final, TypeAlias

from treeswarm.kernels.contract import InputError
from treeswarm.node.control import client, listener
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import ENDPOINT_FILE, write_durably
from treeswarm.node.system.process_ids import ProcessId

MAX_REQUEST_BYTES: Final = 1 << 20
RETRY_S: Final = 1.0
ANY_OTHER: Final = "*"  # The key of a handler for the commands that have none.

Commands: TypeAlias = Mapping[str, Callable[..., Awaitable[Any]]]

log = logging.getLogger("treeswarm")


@contextlib.asynccontextmanager
async def serving(subdir: Path, commands: Commands) -> AsyncIterator[None]:
    """Answer requests. If that cannot be set up (a full disk), say so, and keep trying."""
    with contextlib.ExitStack() as cleanup:
        setting_up = asyncio.create_task(
            _set_up(subdir, commands, cleanup, tried := asyncio.Event())
        )
        try:
            await tried.wait()
            yield
        finally:
            setting_up.cancel()


async def _set_up(
    subdir: Path, commands: Commands, cleanup: contextlib.ExitStack, tried: asyncio.Event
) -> None:
    file, endpoint, has_failed = subdir / ENDPOINT_FILE, b"", False
    while True:
        try:
            file.unlink(missing_ok=True)  # That of an owner that was killed.
            endpoint = endpoint or await _listen(subdir, commands, cleanup)
            write_durably(file, endpoint)
            break
        except OSError as error:
            if not has_failed:
                cause = f"{subdir}: {error.strerror}"
                log.warning("other commands cannot reach this one through %s", cause)
            has_failed = True
        finally:
            tried.set()
        await asyncio.sleep(RETRY_S)
    cleanup.callback(file.unlink, missing_ok=True)
    if has_failed:
        log.warning("other commands can reach this one again")


async def _listen(subdir: Path, commands: Commands, cleanup: contextlib.ExitStack) -> bytes:
    """Returns what the endpoint file must hold."""
    token = secrets.token_hex(16)
    answer = partial(_answer, token, commands)
    listening = listener.listen(subdir, cleanup)
    address = listening.getsockname()
    server = await asyncio.start_server(answer, sock=listening, limit=MAX_REQUEST_BYTES)
    cleanup.callback(server.close)
    endpoint = {"token": token, "part": str(subdir.resolve()), "owner": ProcessId.own().text()}
    if isinstance(address, str):
        endpoint |= {"address": address}
    else:
        endpoint |= {"address": address[1], "loopback": address[0]}
    return json.dumps(endpoint).encode()


async def _answer(
    token: str, commands: Commands, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    ignored = (OSError, EOFError, ValueError, RecursionError, asyncio.CancelledError)
    with contextlib.closing(writer), contextlib.suppress(*ignored):
        request = json.loads(await asyncio.wait_for(reader.readline(), client.PATIENCE_S))
        given = request.pop("token", None) if isinstance(request, dict) else None
        if not hmac.compare_digest(str(given).encode(), token.encode()):
            return
        if "payload" in request:
            request["payload"] = await reader.readexactly(request["payload"])
        reply, hung_up = (
            asyncio.create_task(_reply(commands, request)),
            asyncio.Task(reader.read(1)),
        )
        await asyncio.wait([reply, hung_up], return_when=asyncio.FIRST_COMPLETED)
        hung_up.cancel()
        if not reply.done() and request.get("wait"):
            reply.cancel()
        writer.write(json.dumps(await reply).encode() + b"\n")
        await writer.drain()


async def _reply(commands: Commands, request: dict[str, Any]) -> dict[str, Any]:
    arguments = {key: value for key, value in request.items() if key not in ("version", "command")}
    try:
        handler = commands.get(request.get("command", ""), commands.get(ANY_OTHER))
        if request.get("version") != client.VERSION or not handler:
            raise NodeError(client.OTHER_VERSION)
        return {"value": await handler(**arguments)}
    except (InputError, NodeError) as error:
        return {"error": str(error), "bad_input": isinstance(error, InputError)}
    except Exception as error:
        log.exception("a control request failed")
        return {"error": f"the node failed at this: {error!r}"}
