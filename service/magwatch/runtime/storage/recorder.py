"""Takes samples and clip requests on the event loop, and leaves the disk to a thread."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable
from time import monotonic

from magwatch.runtime.storage.archive import Archive
from magwatch.runtime.storage.clips import Clip
from magwatch.runtime.storage.faults import StorageFaults
from magwatch.runtime.waiting import within
from magwatch.runtime.worker import Worker
from magwatch_adapters.samples import Samples

_WRITE_EVERY_S = 2.0
_WRITE_AT_BYTES = 1_000_000
_MOST_BYTES = 16_000_000
_MOST_CLIPS = 1000
_BYTES_PER_ARRAY = 200
_GIVE_WAY_S, _LOOK_EVERY_S = 0.25, 0.01


class Recorder:
    """Cuts no clip while ``is_urgent`` says that an alarm may be near, unless that goes on."""

    def __init__(
        self, archive: Archive, faults: StorageFaults, is_urgent: Callable[[], bool]
    ) -> None:
        self.archive = archive
        self.unrecorded = 0
        """Samples lost to a disk that failed or could not keep up."""
        self._faults, self._is_urgent = faults, is_urgent
        self._disk = Worker("recorder")
        self._blocks: defaultdict[str, list[Samples]] = defaultdict(list)
        self._bytes = 0
        self._awaiting_tail: deque[Clip] = deque(maxlen=_MOST_CLIPS)
        self._due: deque[Clip] = deque(maxlen=_MOST_CLIPS)
        self._hurry = asyncio.Event()
        self._closing = False

    def record(self, sensor: str, samples: Samples) -> None:
        if not (len(samples) and self.archive.recordings.most_bytes):
            return
        if self._bytes > _MOST_BYTES:
            self.unrecorded += len(samples)
            self._faults.failed("recordings", OSError("the disk cannot keep up"))
            return
        self._blocks[sensor].append(samples)
        self._bytes += len(samples.columns) * (_BYTES_PER_ARRAY + 8 * len(samples))
        if self._bytes > _WRITE_AT_BYTES:
            self._hurry.set()
        if self._awaiting_tail:
            self.release_clips(sensor, newest_s=samples.column("time")[-1])

    def keep(self, clip: Clip) -> None:
        """Asks for a clip, to be cut once the samples have reached its end."""
        if self.archive.recordings.most_bytes and self.archive.clips.most_bytes:
            self._awaiting_tail.append(clip)

    def release_clips(self, sensor: str, newest_s: float = math.inf) -> None:
        """Stops waiting for the sensor's clips, but for those whose tail is still coming in."""
        for clip in list(self._awaiting_tail):
            if clip.sensor == sensor and not clip.cpa_s <= newest_s < clip.end_s:
                self._awaiting_tail.remove(clip)
                self._due.append(clip)
                self._hurry.set()

    async def run(self) -> None:
        """Writes until :meth:`close`, and then what is left."""
        while not self._closing:
            await within(_WRITE_EVERY_S, self._hurry.wait())
            self._hurry.clear()
            await self._write()
        await self._write()
        self._disk.close()

    def close(self) -> None:
        self._closing = True
        self._hurry.set()

    async def _write(self) -> None:
        blocks, clips = self._blocks, list(self._due)
        self._blocks, self._bytes = defaultdict(list), 0
        self._due.clear()
        failure = None
        for sensor, waiting in blocks.items():
            try:
                await self._disk.run(self._append, sensor, waiting)
            except OSError as error:
                self.unrecorded += sum(map(len, waiting))
                failure = error
        deadline_s = monotonic() + _GIVE_WAY_S
        for clip in clips:
            await self._give_way(deadline_s)
            try:
                await self._disk.run(self.archive.cut, clip)
            except OSError as error:
                failure = error
        if failure:
            self._faults.failed("recordings", failure)
        elif blocks:
            self._faults.worked("recordings")

    async def _give_way(self, deadline_s: float) -> None:
        """A clip takes tens of milliseconds of the interpreter, which threads share."""
        while monotonic() < deadline_s:
            if not self._is_urgent() or self._bytes > _WRITE_AT_BYTES:
                return
            await asyncio.sleep(_LOOK_EVERY_S)

    def _append(self, sensor: str, blocks: list[Samples]) -> None:
        self.archive.append(sensor, Samples.concatenate(blocks))
