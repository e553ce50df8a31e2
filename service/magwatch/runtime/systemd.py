"""systemd's notification protocol, sd_notify(3). Outside systemd it does nothing."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress


def notify(state: str) -> None:
    """Tells the service manager a state such as ``READY=1``."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(state.encode(), address)


async def feed_watchdog(healthy: Callable[[], bool]) -> None:
    """Reassures the watchdog for as long as the event loop turns and ``healthy()`` holds."""
    patience_us = os.environ.get("WATCHDOG_USEC", "")
    period_s = int(patience_us) / 1e6 / 3 if patience_us.isdecimal() else 0.0
    while True:
        if period_s and healthy():
            notify("WATCHDOG=1")
        await asyncio.sleep(period_s or 3600.0)
