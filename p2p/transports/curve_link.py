"""One CURVE link to a stranger, on which every wait and every buffer is bounded.

libzmq cannot be left to read from a stranger: it does not limit a multipart message, and cannot
close one connection of a socket. So this class owns the TCP connection, and each link has a DEALER
of its own, behind a loopback connection, that only shakes hands, encrypts and decrypts. It is
shown one ZMTP frame at a time, and the next only when a whole message has come out. To the other
end this is an ordinary DEALER. See https://rfc.zeromq.org/spec/23/ and /26/.
"""

import asyncio
import contextlib
import socket
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from typing import Any, Final

import zmq
import zmq.asyncio

from treeswarm.p2p.transports import addresses

FILES_PER_LINK: Final = 4  # The connection, both ends of the inner one, and the DEALER's mailbox.
HANDSHAKE_S: Final = 30.0
DECRYPTION_S: Final = 10.0  # Only a forged frame, or a part of a multipart message, takes so long.
PARTING_S: Final = 2.0
CHUNK_BYTES: Final = 1 << 16

GREETING_BYTES: Final = 64
MAX_COMMAND_BYTES: Final = 1024  # in the handshake
CURVE_BYTES: Final = 33  # that encryption adds to a message
LONG_FRAME: Final = 0b10
READY: Final = b"\x05READY"


class LinkError(ConnectionError):
    """The other end has hung up, or has broken the rules."""


LINK_ERRORS: Final = (OSError, zmq.ZMQError)  # A time-out is an OSError too.


class CurveLink:
    def __init__(
        self,
        connection: socket.socket,
        dealer: zmq.asyncio.Socket,
        max_bytes: int,
        on_held: Callable[[int], None] = lambda change: None,
    ) -> None:
        """It takes over both sockets. The `dealer` has its keys, and is not yet connected.

        No message that arrives may be longer than `max_bytes`. `on_held` is told of each change
        in `held_bytes`.
        """
        self.held_bytes = 0  # Of the messages that are on their way, in or out.
        self._outer, self._dealer = connection, dealer
        self._inner: socket.socket | None = None
        self._max_bytes, self._on_held = max_bytes, on_held
        self._unsent: deque[bytes] = deque()
        self._has_unsent, self._has_sent_all = asyncio.Event(), asyncio.Event()
        self._has_sent_all.set()
        self._loop = asyncio.get_running_loop()

    async def shake_hands(self) -> None:
        """Returns once the server has admitted the client. Like all below, raises LINK_ERRORS."""
        async with asyncio.timeout(HANDSHAKE_S):
            self._outer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._inner = await self._connect_dealer()
            last_commands: list[bytes] = []
            await run_together(
                self._relay_handshake(self._outer, self._inner, last_commands),
                self._relay_handshake(self._inner, self._outer, last_commands),
                until=asyncio.FIRST_EXCEPTION,
            )
        if not any(command.startswith(READY) for command in last_commands):
            raise LinkError("the server refused the key")

    async def receive(self) -> bytes:
        """The message counts as held until it is given to `release`."""
        assert self._inner
        header, size = await self._read_header(self._outer, self._max_bytes + CURVE_BYTES)
        left = size
        while left:
            chunk = await self._read_some(self._outer, left)
            self._hold(len(chunk))
            await self._loop.sock_sendall(self._inner, header + chunk)
            header, left = b"", left - len(chunk)
        async with asyncio.timeout(DECRYPTION_S):
            message = await self._dealer.recv()
        self._hold(len(message) - size)
        return message

    def release(self, message: bytes) -> None:
        self._hold(-len(message))

    def send(self, message: bytes) -> None:
        """It leaves while `keep_sending` runs."""
        self._unsent.append(message)
        self._has_unsent.set()
        self._has_sent_all.clear()
        self._hold(len(message))

    async def keep_sending(self) -> None:
        assert self._inner
        while await self._has_unsent.wait():
            size = len(self._unsent[0])
            await self._dealer.send(self._unsent.popleft())
            header, left = await self._read_header(self._inner, size + CURVE_BYTES)
            while left:
                chunk = await self._read_some(self._inner, left)
                await self._loop.sock_sendall(self._outer, header + chunk)
                header, left = b"", left - len(chunk)
            self._hold(-size)
            if not self._unsent:
                self._has_unsent.clear()
                self._has_sent_all.set()

    def sent_all(self) -> Awaitable[object]:
        return self._has_sent_all.wait()

    async def part(self) -> None:
        """Let the last messages arrive. Closing on unread input resets a link, and loses them."""
        async with asyncio.timeout(PARTING_S):
            await self.sent_all()
            self._outer.shutdown(socket.SHUT_WR)
            while await self._loop.sock_recv(self._outer, CHUNK_BYTES):
                await asyncio.sleep(0.01)

    def close(self) -> None:
        """Whatever was waiting on this link must have ended."""
        self._dealer.close(linger=0)
        self._outer.close()
        if self._inner:
            self._inner.close()
        self._unsent.clear()
        self._hold(-self.held_bytes)

    def _hold(self, change: int) -> None:
        self.held_bytes += change
        self._on_held(change)

    async def _connect_dealer(self) -> socket.socket:
        # The DEALER dials, once, so that libzmq listens nowhere and nobody gets round this class.
        self._dealer.reconnect_ivl = -1
        with addresses.listen_on_loopback() as listener:
            listener.setblocking(False)
            host, port = listener.getsockname()[:2]
            self._dealer.ipv6 = ":" in host
            self._dealer.connect(f"tcp://{addresses.join(host, port)}")
            inner, _ = await accept(listener)
        inner.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return inner

    async def _relay_handshake(
        self, source: socket.socket, target: socket.socket, last_commands: list[bytes]
    ) -> None:
        """Each end sends a greeting and two commands: HELLO and INITIATE, or WELCOME and READY."""
        left = GREETING_BYTES
        while left:  # Each waits for the start of the other's greeting before it ends its own.
            chunk = await self._read_some(source, left)
            await self._loop.sock_sendall(target, chunk)
            left -= len(chunk)
        for _ in range(2):
            header, size = await self._read_header(source, MAX_COMMAND_BYTES)
            command = await self._read(source, size)
            await self._loop.sock_sendall(target, header + command)
        last_commands.append(command)

    async def _read_header(self, source: socket.socket, max_bytes: int) -> tuple[bytes, int]:
        header = await self._read(source, 2)
        if header[0] & LONG_FRAME:
            header += await self._read(source, 7)
        size = int.from_bytes(header[1:], "big")
        if not 0 < size <= max_bytes:
            raise LinkError(f"a frame of {size} bytes")
        return header, size

    async def _read(self, source: socket.socket, size: int) -> bytes:
        content = b""
        while len(content) < size:
            content += await self._read_some(source, size - len(content))
        return content

    async def _read_some(self, source: socket.socket, max_bytes: int) -> bytes:
        if chunk := await self._loop.sock_recv(source, min(max_bytes, CHUNK_BYTES)):
            return chunk
        raise LinkError("the other end hung up")


async def accept(listener: socket.socket) -> tuple[socket.socket, str]:
    """A connection, and its host. Unlike `loop.sock_accept`, this loses none if it is cancelled."""
    loop, is_readable = asyncio.get_running_loop(), asyncio.Event()
    while True:
        with contextlib.suppress(BlockingIOError):
            connection, address = listener.accept()
            connection.setblocking(False)
            return connection, address[0]
        loop.add_reader(listener, is_readable.set)
        try:
            await is_readable.wait()
        finally:
            loop.remove_reader(listener)
        is_readable.clear()


@contextlib.contextmanager
def reporting_errors() -> Iterator[None]:
    """A fault in a callback goes where the loop sends all such, and is not taken for the link's."""
    try:
        yield
    except Exception as error:
        context = {"message": "a link's callback failed", "exception": error}
        asyncio.get_running_loop().call_exception_handler(context)


async def run_together(
    *coroutines: Coroutine[Any, Any, object], until: str = asyncio.FIRST_COMPLETED
) -> None:
    """Then the others are cancelled. None outlives this call, and the first error is raised."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        await asyncio.wait(tasks, return_when=until)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
