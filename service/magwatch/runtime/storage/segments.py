"""The format of recordings: CSV at full precision, as a chain of small gzip members.

The first member holds the version and the header, and each later one a chunk of rows. The file is
whole after every write, a power cut costs the last chunk at most, and a clip is cut by copying
chunks as they are.
"""

import gzip
import math
import statistics
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from magwatch_adapters.samples import Samples

SUFFIX = ".csv.gz"
_VERSION_LINE = "# magwatch recording 1"
_CHUNK_ROWS = 500
_PROBED_ROWS = 5
_READ_BYTES = 16_384


@dataclass(frozen=True)
class Chunk:
    """Where some rows lie in a segment."""

    path: Path
    offset: int
    size: int
    columns: tuple[str, ...]
    start_s: float
    end_s: float
    duration_s: float
    """Its rows times their usual interval: gaps do not count."""

    def read(self, columns: Sequence[str]) -> bytes:
        """The gzip member, rewritten if ``columns`` are not its own."""
        with self.path.open("rb") as file:
            file.seek(self.offset)
            member = file.read(self.size)
        if tuple(columns) == self.columns:
            return member
        lines = gzip.decompress(member).decode().splitlines()
        rows = (dict(zip(self.columns, line.split(","), strict=True)) for line in lines)
        return _compress("".join(",".join(row.get(c, "") for c in columns) + "\n" for row in rows))


def columns_of(samples: Samples) -> tuple[str, ...]:
    return ("time", *(name for name in samples.columns if name != "time"))


def encode_header(columns: Sequence[str]) -> bytes:
    return _compress(f"{_VERSION_LINE}\n{','.join(columns)}\n")


def encode_chunks(samples: Samples, columns: Sequence[str]) -> Iterator[tuple[float, bytes]]:
    """The first time stamp and the gzip member of each chunk."""
    for start in range(0, len(samples), _CHUNK_ROWS):
        chunk = samples[start : start + _CHUNK_ROWS]
        # JSON's numbers read back exactly too, and are written five times faster than by repr.
        table = to_json(np.column_stack([chunk.column(name) for name in columns]).tolist()).decode()
        text = table[2:-2].replace("],[", "\n").replace("NaN", "").replace("Infinity", "inf")
        yield float(chunk.column("time")[0]), _compress(text + "\n")


def find_chunks(path: Path) -> Iterator[Chunk]:
    """The chunks of a segment, as far as it is intact."""
    members = _members(path)
    _, _, header = next(members, (0, 0, b""))
    version, _, names = header.decode(errors="replace").strip().partition("\n")
    if version != _VERSION_LINE:
        return
    columns = tuple(names.split(","))
    previous: list[float] = []
    for offset, size, text in members:
        first = _times(text.split(b"\n", _PROBED_ROWS)[:-1])
        last = _times(text[:-1].rsplit(b"\n", _PROBED_ROWS)[-_PROBED_ROWS:])
        # Medians, because a recording keeps the wild time stamps that the detector refuses.
        steps = [later - earlier for earlier, later in pairwise(previous + first)]
        duration_s = text.count(b"\n") * max(0.0, statistics.median_low(steps or [0.0]))
        start_s, end_s = (statistics.median_low(times or [math.nan]) for times in (first, last))
        yield Chunk(path, offset, size, columns, start_s, end_s, duration_s)
        previous = last


def _times(lines: list[bytes]) -> list[float]:
    times = (float(line.partition(b",")[0] or "nan") for line in lines)
    return [time for time in times if math.isfinite(time)]


def _members(path: Path) -> Iterator[tuple[int, int, bytes]]:
    """The offset, size and content of each member, up to the first that is cut or damaged."""
    data = memoryview(path.read_bytes())
    end = 0
    while end < len(data):
        start, text = end, b""
        inflater = zlib.decompressobj(wbits=31)
        while not inflater.eof:
            piece = data[end : end + _READ_BYTES]
            if not piece:
                return
            try:
                text += inflater.decompress(piece)
            except zlib.error:
                return
            end += len(piece) - len(inflater.unused_data)
        yield start, end - start, text


def _compress(text: str) -> bytes:
    return zlib.compress(text.encode(), level=1, wbits=31)
