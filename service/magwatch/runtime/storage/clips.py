"""Which part of a recording is kept for an alarm."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from magwatch.messages import Alarm
from magwatch.runtime.storage.segments import Chunk
from magwatch.settings import DetectorSettings

_LEAD_IN_SCALES = 100
_TAIL_SCALES = 8
_MOST_TAIL_CHUNKS = 10_000


class Clip(NamedTuple):
    """The stretch around an alarm that a fresh detector needs to raise it again."""

    alarm_id: str
    sensor: str
    cpa_s: float
    end_s: float
    scale_s: float
    """The longest time scale of the detector's bank."""

    @classmethod
    def around(cls, alarm: Alarm, settings: DetectorSettings) -> Self:
        near_m, far_m = settings.range_m
        speeds_mps = list(settings.speed_span_mps or ())
        if alarm.time_scale_s and (alarm.range_m or not speeds_mps):
            speeds_mps.append((alarm.range_m or near_m) / alarm.time_scale_s)
        scale_s = far_m / min(speeds_mps, default=1.0)
        cpa_s = alarm.cpa_time.timestamp()
        # A pass during the warm-up is raised only when that ends.
        end_s = max(cpa_s + _TAIL_SCALES * scale_s, alarm.raised_time.timestamp() + scale_s)
        return cls(alarm.id, alarm.sensor, cpa_s, end_s, scale_s)

    def choose(self, newest_first: Iterator[Chunk], most_bytes: float) -> list[Chunk]:
        """The clip's chunks, oldest first; none if the pass is not among them or is too large.

        Lengths are counted in samples held, not in time stamps, so that a gap or a step of the
        clock does not shorten the lead-in.
        """
        later: deque[Chunk] = deque(maxlen=_MOST_TAIL_CHUNKS)
        for chunk in newest_first:
            if self._passes_in(chunk):
                break
            later.appendleft(chunk)
        else:
            return []
        chosen = [chunk, *_lasting(self.end_s - max(self.cpa_s, chunk.end_s), later)]
        room = most_bytes - sum(each.size for each in chosen)
        lead_in = []
        for chunk in _lasting(_LEAD_IN_SCALES * self.scale_s, newest_first):
            if chunk.size > room:
                break
            room -= chunk.size
            lead_in.append(chunk)
        return [*reversed(lead_in), *chosen] if room >= 0 else []

    def _passes_in(self, chunk: Chunk) -> bool:
        """From either end, since the clock may have stepped within the chunk."""
        starts_s = (chunk.start_s, chunk.end_s - chunk.duration_s)
        return any(0 <= self.cpa_s - s <= chunk.duration_s + self.scale_s for s in starts_s)


def _lasting(seconds: float, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    for chunk in chunks:
        if seconds <= 0:
            return
        seconds -= chunk.duration_s
        yield chunk
