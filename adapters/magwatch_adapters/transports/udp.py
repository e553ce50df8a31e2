"""UDP datagrams."""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from magwatch_adapters.settings import UdpSource
from magwatch_adapters.transports.link import Link, LinkError, describe

_RECEIVE_BUFFER_BYTES = 4 * 2**20
_LARGEST_DATAGRAM_BYTES = 2**16
_DATAGRAMS_PER_WAKE = 2000
_DATAGRAMS_IN_BACKLOG = 200
_SO_RXQ_OVFL = 40
"""Linux then sends, with each datagram, the number that it has dropped for lack of room."""


class _UdpLink(Link):
    whole_records = True

    def __init__(self, listener: socket.socket) -> None:
        super().__init__()
        self._listener = listener
        self._kernel_drops = 0
        self._last_batch = 0

    def _set_reading(self, reading: bool) -> None:
        if reading:
            asyncio.get_running_loop().add_reader(self._listener, self._read)
        else:
            asyncio.get_running_loop().remove_reader(self._listener)

    def _read(self) -> None:
        datagrams = []
        try:
            for _ in range(_DATAGRAMS_PER_WAKE):
                data, notes, _, _ = self._listener.recvmsg(_LARGEST_DATAGRAM_BYTES, 32)
                datagrams.append(data)
                for _, _, counter in notes:
                    drops = int.from_bytes(counter, sys.byteorder)
                    self._count_lost("overload", (drops - self._kernel_drops) % 2**32)
                    self._kernel_drops = drops
        except BlockingIOError:
            pass
        except OSError as error:
            self.fail(f"cannot receive datagrams: {describe(error)}")
        self._last_batch = len(datagrams)
        self._put(datagrams)

    def _suggests_backlog(self, read_bytes: int) -> bool:
        """The kernel's buffer fills by the datagram, however small."""
        return self._last_batch >= _DATAGRAMS_IN_BACKLOG or super()._suggests_backlog(read_bytes)


@asynccontextmanager
async def open_udp(settings: UdpSource) -> AsyncIterator[Link]:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as listener:
        listener.setblocking(False)
        with suppress(OSError):
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
            if sys.platform == "linux":
                listener.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        try:
            listener.bind((settings.host, settings.port))
        except OSError as error:
            raise LinkError(f"cannot listen on {settings.address}: {describe(error)}") from None
        try:
            yield _UdpLink(listener)
        finally:
            asyncio.get_running_loop().remove_reader(listener)
