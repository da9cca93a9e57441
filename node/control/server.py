"""The node's end of the control socket; `node.control.client` describes it."""

import asyncio
import contextlib
import hmac
import json
import logging
import secrets
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Final, TypeAlias

from treeswarm.kernels.contract import InputError
from treeswarm.node.control import client
from treeswarm.node.errors import NodeError
from treeswarm.node.storage.state_dir import write_durably

MAX_REQUEST_BYTES: Final = 1 << 20
LONGEST_SOCKET_PATH: Final = 100
RETRY_S: Final = 1.0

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
    file, endpoint, has_failed = subdir / client.ENDPOINT_FILE, b"", False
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
    address: str | int
    if sys.platform == "win32":
        server = await asyncio.start_server(answer, "127.0.0.1", 0, limit=MAX_REQUEST_BYTES)
        address = server.sockets[0].getsockname()[1]
    else:
        path = subdir / client.SOCKET_FILE
        if len(bytes(path)) > LONGEST_SOCKET_PATH:
            path = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), path.name)
        path.unlink(missing_ok=True)
        server = await asyncio.start_unix_server(answer, path, limit=MAX_REQUEST_BYTES)
        cleanup.callback(path.unlink, missing_ok=True)
        path.chmod(0o600)
        address = str(path)
    cleanup.callback(server.close)
    endpoint = {"address": address, "token": token, "part": str(subdir.resolve())}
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
        if request.get("version") != client.VERSION or request.get("command") not in commands:
            raise NodeError(client.OTHER_VERSION)
        return {"value": await commands[request["command"]](**arguments)}
    except (InputError, NodeError) as error:
        return {"error": str(error), "bad_input": isinstance(error, InputError)}
    except Exception as error:
        log.exception("a control request failed")
        return {"error": f"the node failed at this: {error!r}"}
