"""UDP datagrams."""

import asyncio
import ipaddress
import socket
import struct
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

    def __init__(self, listener: socket.socket, host: str | None) -> None:
        super().__init__()
        self._host = host
        self._listener = listener
        self._kernel_drops = 0
        self._last_batch = 0

    def _set_reading(self, reading: bool) -> None:
        if reading:
            asyncio.get_running_loop().add_reader(self._listener, self._read)
        else:
            asyncio.get_running_loop().remove_reader(self._listener)

    def _read(self) -> None:
        datagrams, hosts = [], []
        try:
            for _ in range(_DATAGRAMS_PER_WAKE):
                data, notes, _, origin = self._listener.recvmsg(_LARGEST_DATAGRAM_BYTES, 32)
                if self._host in (None, origin[0]):
                    datagrams.append(data)
                    hosts.append(origin[0])
                for _, _, counter in notes:
                    drops = int.from_bytes(counter, sys.byteorder)
                    self._count_lost("overload", (drops - self._kernel_drops) % 2**32)
                    self._kernel_drops = drops
        except BlockingIOError:
            pass
        except OSError as error:
            self.fail(f"cannot receive datagrams: {describe(error)}")
        self._last_batch = len(datagrams)
        if datagrams:
            self._put(datagrams, hosts)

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
            # Another listener may have asked for either.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            listener.bind((settings.host, settings.port))
            if (group := _address(settings.host)) and group.is_multicast:
                _join(listener, group.packed, settings.interface)
        except OSError as error:
            raise LinkError(f"cannot listen on {settings.address}: {describe(error)}") from None
        try:
            host = _address(settings.sender or "")
            yield _UdpLink(listener, str(host) if host else None)
        finally:
            asyncio.get_running_loop().remove_reader(listener)


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


def _join(listener: socket.socket, group: bytes, interface: str | None) -> None:
    """Joins on every interface that will have it: the default route is seldom the ship's LAN."""
    indices = [index for index, name in socket.if_nameindex() if interface in (None, name)]
    failures = [OSError(f"there is no interface {interface}")]
    for index in indices:
        try:
            if listener.family == socket.AF_INET:
                request = group + struct.pack("4xi", index)
                listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            else:
                request = group + struct.pack("I", index)
                listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        except OSError as error:
            failures.append(error)
    if len(failures) > len(indices):
        raise failures[-1]
