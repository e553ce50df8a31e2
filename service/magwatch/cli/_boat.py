"""The demo's boat: a simulated magnetometer with a GPS, on a TCP port."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from time import monotonic
from typing import Any

import numpy as np

from magwatch.lab.simulation import Survey
from magwatch.messages import from_unix
from magwatch.physics.frames import displace
from magwatch_adapters.samples import Samples

_AREA = Survey.preset("boat", lines=14, line_m=280, course_deg=80, objects=14, seed=1)
_TARGET_MOMENT_AM2 = 3.0
_HEAD_START_S = 120.0
_BLOCKS_PER_S = 10


class Boat:
    """Surveys one area after another, for ever. Its first minutes are sailed at once."""

    def __init__(self, speed_up: float) -> None:
        self._speed_up = speed_up
        self._start = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=_HEAD_START_S)
        self._powered = asyncio.Event()
        self._powered.set()

    def toggle_power(self) -> None:
        """Switches the instrument off or on again."""
        if self._powered.is_set():
            self._powered.clear()
        else:
            self._powered.set()

    @asynccontextmanager
    async def instrument(self) -> AsyncIterator[dict[str, Any]]:
        """Yields the ``[[sensors]]`` table that connects a service to it."""
        settings = _AREA.settings(
            id="towfish",
            false_alarms_per_hour=0.1,
            height_m=np.mean(_AREA.below_m),
            target_moment_am2=_TARGET_MOMENT_AM2,
        )
        server = await asyncio.start_server(self._stream, "127.0.0.1", 0)
        source = {"type": "tcp", "port": server.sockets[0].getsockname()[1], "format": "json"}
        try:
            yield {**settings.model_dump(), "label": "Towfish (simulated)", "source": source}
        finally:
            server.close()

    async def _stream(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        rows = max(1, round(_AREA.rate_hz * self._speed_up / _BLOCKS_PER_S))
        due_s, sailed_s = monotonic(), 0.0
        with suppress(ConnectionError, asyncio.CancelledError):
            for samples in _blocks(self._start, rows):
                writer.write(_as_json_line(samples))
                await writer.drain()
                sailed_s += rows / _AREA.rate_hz
                if sailed_s > _HEAD_START_S:
                    due_s += rows / _AREA.rate_hz / self._speed_up
                await asyncio.sleep(max(0.0, due_s - monotonic()))
                await self._powered.wait()
                due_s = max(due_s, monotonic() - 1 / _BLOCKS_PER_S)
        writer.close()


def _blocks(start: datetime, rows: int) -> Iterator[Samples]:
    """Each area lies to starboard of the last. Nothing is logged in the turn between them."""
    step = 1j * np.exp(1j * np.radians(_AREA.course_deg)) * _AREA.lines * _AREA.spacing_m
    lat, lon = _AREA.lat_deg, _AREA.lon_deg
    for seed in count(_AREA.seed):
        place = {"lat_deg": lat, "lon_deg": lon, "start": start}
        samples = _AREA.model_copy(update={"seed": seed, **place}).samples()
        for first in range(0, len(samples), rows):
            yield samples[first : first + rows]
        lat, lon = map(float, displace(lat, lon, step.real, step.imag))
        start = from_unix(samples.column("time")[-1] + round(2 * _AREA.spacing_m / _AREA.speed_mps))


def _as_json_line(samples: Samples) -> bytes:
    columns = {name: column.tolist() for name, column in samples.columns.items()}
    return json.dumps(columns).encode() + b"\n"
