"""Honeywell HMR2300, in ASCII and in binary."""

import re

import numpy as np
from numpy.typing import NDArray

from magwatch_adapters.formats.lines import find
from magwatch_adapters.formats.parser import MALFORMED, Record
from magwatch_adapters.samples import TRIAXIAL, Samples

_NT_PER_COUNT = 20 / 3
_AXIS = rb"([-+ \d]{3}[-, ][- \d]{2}[ \d])"
_LINE = re.compile(rb"%b  %b  %b(?:  )?$" % (_AXIS, _AXIS, _AXIS))
_REPLY = re.compile(rb"OK|[A-Z/]+[ _](ON|OFF)")

_FRAME = np.dtype([("counts", ">i2", 3), ("end", "u1")])
_FRAME_BYTES = _FRAME.itemsize
_FRAMES_TO_LOCK = 4
_SEARCH_BYTES = (_FRAMES_TO_LOCK + 2) * _FRAME_BYTES - 1
_ENDS_OF_FRAMES = re.compile(rb"\r(?:.{6}\r){%d}" % (_FRAMES_TO_LOCK - 1), re.DOTALL)
_STRONGEST_AMBIENT_COUNTS = 15_000
_SMOOTH_COUNTS = 200
_JUMP_COUNTS = 1000


def read_hmr2300(line: bytes) -> Record | None:
    if _REPLY.fullmatch(line):
        return None
    counts = (int(axis.translate(None, b" ,")) for axis in find(_LINE, line).groups())
    return {name: count * _NT_PER_COUNT for name, count in zip(TRIAXIAL, counts, strict=True)}


class BinaryHmr2300Parser:
    """Three big-endian integers and a CR, with no checksum.

    A data byte can be a CR for hours on end: any component near 23,000 nT starts with one. The
    terminator alone therefore cannot place the frames, and the parser also asks which alignment
    gives a smooth field of an earthly size. It asks again whenever the field jumps.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self._last: NDArray[np.int64] | None = None
        """The newest reading, while in step with the frames."""
        self._skipping = False

    def feed(self, data: bytes) -> Samples:
        return self._read(data, ended=False)

    def finish(self) -> Samples:
        return self._read(b"", ended=True)

    def _read(self, data: bytes, *, ended: bool) -> Samples:
        rest = memoryview(self._buffer + data)
        runs = [np.empty((0, 3), np.int64)]
        skips = 0
        while len(rest) >= (1 if ended else _SEARCH_BYTES if self._last is None else _FRAME_BYTES):
            if self._last is not None:
                run = _frames_in_step(rest, self._last)
                self._last = run[-1] if len(run) else None
                runs.append(run)
                rest = rest[len(run) * _FRAME_BYTES :]
                continue
            offset = _hopeless_bytes(rest) or _best_alignment(bytes(rest[:_SEARCH_BYTES]))
            skips += offset > 0 and not self._skipping
            self._skipping = offset > 0
            rest = rest[offset:]
            if not self._skipping:
                self._last = _frames(rest, 1)["counts"][0].astype(np.int64)
        self._buffer = bytes(rest)
        field_nt = np.concatenate(runs).T * _NT_PER_COUNT
        columns = dict(zip(TRIAXIAL, field_nt, strict=True))
        return Samples(columns, {MALFORMED: skips} if skips else {})


def _frames(data: bytes | memoryview, most: int) -> NDArray[np.void]:
    return np.frombuffer(data, _FRAME, min(most, len(data) // _FRAME_BYTES))


def _frames_in_step(data: memoryview, last: NDArray[np.int64]) -> NDArray[np.int64]:
    frames = _frames(data, 1024)
    counts = frames["counts"].astype(np.int64)
    jumps = np.abs(np.diff(counts, axis=0, prepend=[last])).max(axis=1) > _JUMP_COUNTS
    broken = np.flatnonzero(jumps | (frames["end"] != ord("\r")))
    return counts[: broken[0]] if len(broken) else counts


def _hopeless_bytes(data: memoryview) -> int:
    """How many bytes come before the first place where enough frames could follow one another."""
    ends = _ENDS_OF_FRAMES.search(data, _FRAME_BYTES - 1)
    if ends:
        return ends.start() - (_FRAME_BYTES - 1)
    return max(len(data) - _FRAMES_TO_LOCK * _FRAME_BYTES + 1, 0)


def _best_alignment(window: bytes) -> int:
    """Where the frames most likely start.

    Two frames' worth of offsets are compared, since after stray bytes a false alignment can begin
    a little before the true one.
    """
    ranks = [(True, True, True, _FRAME_BYTES)]
    for offset in range(2 * _FRAME_BYTES):
        ends = window[offset + _FRAME_BYTES - 1 :: _FRAME_BYTES][:_FRAMES_TO_LOCK]
        if ends and not ends.strip(b"\r"):
            counts = _frames(window[offset:], _FRAMES_TO_LOCK)["counts"].astype(np.int64)
            unearthly = np.linalg.norm(counts, axis=1).max() > _STRONGEST_AMBIENT_COUNTS
            rough = np.ptp(counts, axis=0).max() > _SMOOTH_COUNTS
            ranks.append((False, bool(unearthly), bool(rough), offset))
    return min(ranks)[-1]
