"""Giving freed memory back to the system."""

import asyncio
import ctypes

_EVERY_S = 5.0


async def trim_heap() -> None:
    """glibc keeps what a warm-up or a backlog once needed, tens of MB a thread, until asked."""
    malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while True:
        await asyncio.sleep(_EVERY_S)
        if malloc_trim:
            malloc_trim(ctypes.c_size_t(0))
