"""A recording, played as if it were an instrument."""

import asyncio
import time
from collections.abc import AsyncIterator

import numpy as np

from magwatch_adapters.recordings import read_recording
from magwatch_adapters.samples import Samples
from magwatch_adapters.settings import FileSource

_TICK_S = 0.04
_LONGEST_PAUSE_S = 60.0


async def play(settings: FileSource, rate_hz: float | None) -> AsyncIterator[Samples]:
    """Reads no further ahead than one block. Raises `InputError` for a file that is no use."""
    blocks = read_recording(settings.path, settings, rate_hz=rate_hz)
    pacer = _Pacer(settings.speed) if settings.speed else None
    while (block := await asyncio.to_thread(next, blocks, None)) is not None:
        if pacer is None or not len(block):
            yield block
            continue
        yield Samples(rejected=block.rejected)
        async for piece in pacer.pace(block):
            yield piece


class _Pacer:
    """Follows the stamps, but not backwards, and not for long through a gap."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._stamp_s = np.nan
        self._due_s: float | None = None

    async def pace(self, block: Samples) -> AsyncIterator[Samples]:
        stamps = block.column("time")
        steps_s = np.nan_to_num(np.diff(stamps, prepend=self._stamp_s)) / self._speed
        due_s = (self._due_s or time.monotonic()) + steps_s.clip(0, _LONGEST_PAUSE_S).cumsum()
        self._stamp_s, self._due_s = stamps[-1], due_s[-1]
        start = 0
        while start < len(block):
            if (early_s := due_s[start] - time.monotonic()) > 0:
                await asyncio.sleep(max(early_s, _TICK_S))
            end = int(np.searchsorted(due_s, time.monotonic(), side="right"))
            yield block[start:end]
            start = end
