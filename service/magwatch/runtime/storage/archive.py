"""Rolling recordings and kept clips on disk. Every call blocks and may raise OSError."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from magwatch.runtime.storage import segments
from magwatch.runtime.storage.clips import Clip
from magwatch.runtime.storage.files import Quota, write_whole
from magwatch.runtime.storage.segments import SUFFIX, Chunk
from magwatch_adapters.samples import Samples

_LARGEST_SEGMENT_BYTES = 2_000_000
_FEWEST_SEGMENTS = 50
_SEGMENT_PATTERN = f"{'[0-9]' * 8}-*{SUFFIX}"


class _Segment(NamedTuple):
    path: Path
    columns: tuple[str, ...]


class Archive:
    def __init__(self, folder: Path, recordings_bytes: float, clips_bytes: float) -> None:
        self.recordings = Quota(folder / "recordings", f"*/{_SEGMENT_PATTERN}", recordings_bytes)
        self.clips = Quota(folder / "clips", f"*{SUFFIX}", clips_bytes)
        self._segment_bytes = min(_LARGEST_SEGMENT_BYTES, recordings_bytes / _FEWEST_SEGMENTS)
        self._current: dict[str, _Segment] = {}

    def append(self, sensor: str, samples: Samples) -> None:
        # Left out until all is written: nothing may follow a chunk that a failure cut short.
        segment = self._current.pop(sensor, None)
        columns = segments.columns_of(samples)
        if segment and set(columns) <= set(segment.columns):
            columns = segment.columns
        header = segments.encode_header(columns)
        for start_s, chunk in segments.encode_chunks(samples, columns):
            self.recordings.make_room(len(header) + len(chunk))
            if not (segment and segment.columns == columns and self._can_grow(segment.path)):
                segment = _Segment(self._next_path(sensor, start_s), columns)
                chunk = header + chunk
            self.recordings.grew(segment.path, len(chunk))
            with segment.path.open("ab") as file:
                file.write(chunk)
        if segment:
            self._current[sensor] = segment

    def cut(self, clip: Clip) -> None:
        """Keeps the clip, unless it is kept already or its samples are gone."""
        path = self.clips.folder / f"{clip.alarm_id}{SUFFIX}"
        if path.exists():
            return
        chunks = clip.choose(self._newest_first(clip.sensor), self.clips.most_bytes)
        if not chunks:
            return
        columns = tuple(dict.fromkeys(name for chunk in chunks for name in chunk.columns))
        header = segments.encode_header(columns)
        self.clips.make_room(len(header) + sum(chunk.size for chunk in chunks))
        write_whole(path, chain([header], (chunk.read(columns) for chunk in chunks)))
        self.clips.grew(path, path.stat().st_size)

    def _newest_first(self, sensor: str) -> Iterator[Chunk]:
        for path in reversed(self._segments_of(sensor)):
            yield from reversed(list(segments.find_chunks(path)))

    def _can_grow(self, path: Path) -> bool:
        return 0 < self.recordings.size_of(path) < self._segment_bytes and path.exists()

    def _segments_of(self, sensor: str) -> list[Path]:
        return sorted((self.recordings.folder / sensor).glob(_SEGMENT_PATTERN))

    def _next_path(self, sensor: str, start_s: float) -> Path:
        """Names start with a count, which keeps their order whatever the clock does."""
        folder = self.recordings.folder / sensor
        folder.mkdir(exist_ok=True)
        count = max((int(path.name[:8]) for path in self._segments_of(sensor)), default=0) + 1
        try:
            stamp = f"{datetime.fromtimestamp(start_s, UTC):%Y%m%dT%H%M%SZ}"
        except (ValueError, OverflowError, OSError):
            stamp = "undated"
        return folder / f"{count:08}-{stamp}{SUFFIX}"
