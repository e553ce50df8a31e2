"""The demo's aircraft: two simulated instruments, each on a TCP port of its own."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from time import monotonic
from typing import Any

from magwatch.lab.simulation import Navigation, Passes, Scene, Sensor, Track, Turn
from magwatch.settings import Kind
from magwatch_adapters.samples import Samples

_INSTRUMENTS: dict[str, tuple[Kind, str]] = {
    "tail": ("scalar", "Tail boom, total field (simulated)"),
    "wing": ("triaxial", "Wing tip, triaxial (simulated)"),
}
_RANGE_M = (150.0, 900.0)
_WARM_UP_S = 330.0
_PASS_EVERY_S = 180.0
_PASSES_PER_LEG = 4
_LEGS = 24
_BLOCKS_PER_S = 10


class Flight:
    """A survey past endless targets. The detectors' warm-up is flown at once."""

    def __init__(self, speed_up: float) -> None:
        self._speed_up = speed_up
        self._start = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=_WARM_UP_S)
        self._powered = asyncio.Event()
        self._powered.set()

    def toggle_power(self) -> None:
        """Switches the instruments off or on again."""
        if self._powered.is_set():
            self._powered.clear()
        else:
            self._powered.set()

    @asynccontextmanager
    async def instruments(self) -> AsyncIterator[list[dict[str, Any]]]:
        """Yields the ``[[sensors]]`` tables that connect a service to them."""
        sensors = []
        async with AsyncExitStack() as stack:
            for sensor_id, (kind, label) in _INSTRUMENTS.items():
                scene = self._scene(kind)
                server = await asyncio.start_server(partial(self._stream, scene), "127.0.0.1", 0)
                stack.callback(server.close)
                port = server.sockets[0].getsockname()[1]
                settings = scene.settings(_RANGE_M, id=sensor_id, false_alarms_per_hour=0.1)
                source = {"type": "tcp", "port": port, "format": "json"}
                sensors.append({**settings.model_dump(), "label": label, "source": source})
            yield sensors

    def _scene(self, kind: Kind) -> Scene:
        first_s = _WARM_UP_S + 40
        # Each turn falls between two passes; they go to port and to starboard by turns.
        turns = [
            Turn(
                at_s=first_s + (leg * _PASSES_PER_LEG - 0.55) * _PASS_EVERY_S,
                duration_s=45,
                by_deg=90 if leg % 4 in (1, 2) else -90,
            )
            for leg in range(1, _LEGS)
        ]
        return Scene(
            duration_s=None,
            start=self._start,
            seed=1,
            sensor=Sensor(kind=kind),
            track=Track(turns=tuple(turns)),
            navigation=Navigation(),
            targets=Passes(
                first_s=first_s, every_s=_PASS_EVERY_S, range_m=(250, 450), moment_am2=6e5
            ),
        )

    async def _stream(
        self, scene: Scene, _: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        rows = max(1, round(scene.sensor.rate_hz * self._speed_up / _BLOCKS_PER_S))
        due_s = monotonic()
        with suppress(ConnectionError, asyncio.CancelledError):
            for count, samples in enumerate(scene.blocks(rows), start=1):
                writer.write(_as_json_line(samples))
                await writer.drain()
                if count * rows / scene.sensor.rate_hz > _WARM_UP_S:
                    due_s += rows / scene.sensor.rate_hz / self._speed_up
                await asyncio.sleep(max(0.0, due_s - monotonic()))
                await self._powered.wait()
                due_s = max(due_s, monotonic() - 1 / _BLOCKS_PER_S)
        writer.close()


def _as_json_line(samples: Samples) -> bytes:
    columns = {name: column.tolist() for name, column in samples.columns.items()}
    return json.dumps(columns).encode() + b"\n"
