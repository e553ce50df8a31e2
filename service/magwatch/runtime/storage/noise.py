"""Each sensor's noise model on disk, so that a restart need not learn it again."""

import asyncio
from pathlib import Path

from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.storage.files import write_whole
from magwatch.runtime.waiting import within
from magwatch.runtime.worker import Worker

_RETRY_S = 5.0


class NoiseStore:
    def __init__(self, folder: Path, faults: StorageFaults) -> None:
        self._folder = folder / "noise"
        self._faults = faults
        self._disk = Worker("noise")
        self._unwritten: dict[str, bytes] = {}
        self._changed = asyncio.Event()
        self._closing = False

    def load(self, sensor: str) -> bytes | None:
        """Blocks. A state that cannot be read costs only a warm-up."""
        try:
            return self._path(sensor).read_bytes()
        except OSError:
            return None

    def save(self, sensor: str, state: bytes) -> None:
        self._unwritten[sensor] = state
        self._changed.set()

    async def run(self) -> None:
        """Writes until :meth:`close`, and then what is left."""
        while not self._closing:
            await within(_RETRY_S, self._changed.wait())
            self._changed.clear()
            await self._write()
        await self._write()
        self._disk.close()

    def close(self) -> None:
        self._closing = True
        self._changed.set()

    async def _write(self) -> None:
        for sensor in list(self._unwritten):
            state = self._unwritten.pop(sensor)
            try:
                await self._disk.run(write_whole, self._path(sensor), [state])
            except OSError as error:
                self._unwritten.setdefault(sensor, state)
                self._faults.failed("noise", error)
                return
            self._faults.worked("noise")

    def _path(self, sensor: str) -> Path:
        return self._folder / f"{sensor}.state"
