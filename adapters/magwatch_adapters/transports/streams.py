"""Serial ports and TCP connections."""

import asyncio
import errno
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import cast

import serialx

from magwatch_adapters.settings import SerialSource, TcpSource
from magwatch_adapters.transports.link import Link, LinkError, describe

_CONNECT_TIMEOUT_S = 5.0
_TERMINAL_BUFFER_BYTES = 4000
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}
_SERIAL_HINTS = {
    errno.ENOENT: "there is no such port; is it plugged in?",
    errno.EACCES: "permission denied; is this user in the dialout group?",
    errno.EBUSY: "another program has it open",
    errno.EAGAIN: "another program has it open",
    errno.ENOTTY: "it is not a serial port",
}


class StreamLink(Link, asyncio.Protocol):
    """A two-way stream of bytes."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address
        self._transport: asyncio.Transport | None = None

    def send(self, data: bytes) -> None:
        # A failed write also ends the connection, and is reported from there.
        with suppress(OSError):
            if self._transport and not self._transport.is_closing():
                self._transport.write(data)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)

    def data_received(self, data: bytes) -> None:
        self._put([data])

    def connection_lost(self, exc: Exception | None) -> None:
        cause = describe(exc) if isinstance(exc, OSError) else "the other end closed it"
        self.fail(f"lost {self._address}: {cause}")

    def _set_reading(self, reading: bool) -> None:
        if self._transport and reading:
            self._transport.resume_reading()
        elif self._transport:
            self._transport.pause_reading()


class _TcpLink(StreamLink):
    # The sender waits, so nothing is lost. Parsing megabytes at once would cost tens of them.
    most_waiting_bytes = 2**17


class _SerialLink(StreamLink):
    def _suggests_backlog(self, read_bytes: int) -> bool:
        return read_bytes >= _TERMINAL_BUFFER_BYTES


@asynccontextmanager
async def open_serial(settings: SerialSource) -> AsyncIterator[StreamLink]:
    link = _SerialLink(settings.port)
    data_bits, parity, stop_bits = tuple(settings.framing)
    try:
        transport, _ = await serialx.create_serial_connection(
            asyncio.get_running_loop(),
            lambda: link,
            settings.port,
            settings.baud,
            parity=serialx.Parity(parity),
            stopbits=serialx.StopBits(int(stop_bits)),
            byte_size=int(data_bits),
        )
    except Exception as error:  # Besides OSError: serialx's own errors, and those of termios.
        number = error.args[0] if error.args else None
        cause = describe(error) if isinstance(error, OSError) else str(error)
        hint = _SERIAL_HINTS.get(number, cause) if isinstance(number, int) else cause
        raise LinkError(f"cannot open {settings.port}: {hint}") from None
    try:
        yield link
    finally:
        transport.abort()
        await transport.wait_closed()


@asynccontextmanager
async def open_tcp(settings: TcpSource) -> AsyncIterator[StreamLink]:
    link = _TcpLink(settings.address)
    try:
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            transport, _ = await asyncio.get_running_loop().create_connection(
                lambda: link, settings.host, settings.port
            )
    except (OSError, UnicodeError) as error:
        cause = describe(error) if isinstance(error, OSError) else "that is no host name"
        raise LinkError(f"cannot connect to {settings.address}: {cause}") from None
    try:
        _notice_dead_peer(transport.get_extra_info("socket"))
        yield link
    finally:
        transport.abort()


def _notice_dead_peer(connection: socket.socket) -> None:
    """A server that loses power says nothing, and a client that only listens would never know."""
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            if hasattr(socket, option):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
