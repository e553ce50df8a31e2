"""The record that travels from stage to stage, and the stream idioms that the stages share.

Every stage is a function of the rows alone. It carries what it needs from one call to the next, so
its output does not depend on how the stream was cut into blocks.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magwatch_adapters.samples import Floats

Rows = NDArray[np.void]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

MISSING = np.uint16(1)
"""The values are a stand-in, not a measurement."""
BREAK = np.uint16(2)
"""The level from this row on is only roughly tied to the level before it."""
NO_REFERENCE = np.uint16(4)
"""The reference channels repeat their last reading."""
MENDED = np.uint16(8)
"""One of a few rows that were lost or wrong, and lie on the line between their neighbours."""
AFRESH = np.uint16(32)
"""From this row on the values mean something else, so that all must be learnt again."""
TURNING = np.uint16(64)
"""The sensor is in a turn too sharp to search."""
STOPPED = np.uint16(128)
"""The sensor is not under way along the ground: at rest, hovering, or being hoisted."""
CLIPPED = np.uint16(256)
"""Missing because the field was beyond what the sensor reads."""
DEAD_RECKONED = np.uint16(512)
"""The position does not rest on a fresh fix."""


@cache
def row_type(channels: int) -> np.dtype[np.void]:
    """The fields of a row.

    ``known`` is the time stamp of the newest sample that went into the row. ``values`` holds the
    sensor's channels, then the reference's. ``vector`` is the raw triaxial field, if there is one.
    ``heading`` is the direction of the track in the channels' frame. Angles are in radians, except
    for ``lat`` and ``lon``.
    """
    scalars = ["time", "known", "lat", "lon", "speed", "course", "heading", "agl"]
    return np.dtype(
        [(name, float) for name in scalars]
        + [("values", float, (channels,)), ("vector", float, (3,)), ("flags", np.uint16)],
        align=True,
    )


def flagged(rows: Rows, flags: np.uint16) -> Mask:
    """Which rows carry any of the flags."""
    mask: Mask = (rows["flags"] & flags) != 0
    return mask


def join(*parts: Rows | None) -> Rows:
    """A new array with all the rows. None stands for no rows."""
    given = [part for part in parts if part is not None]
    return np.concatenate([opaque(part) for part in given]).view(given[0].dtype)


def take(rows: Rows, which: Indices | Mask) -> Rows:
    """A new array with the chosen rows."""
    return opaque(rows)[which].view(rows.dtype)


def with_values(rows: Rows, values: Floats) -> Rows:
    """The same rows with another number of channels."""
    changed = np.zeros(len(rows), row_type(values.shape[1]))
    for name in rows.dtype.names or ():
        changed[name] = values if name == "values" else rows[name]
    return changed


def latest(mask: Mask) -> Indices:
    """Along the first axis, the index of the newest true entry so far, or −1."""
    index = np.arange(len(mask)).reshape(-1, *[1] * (mask.ndim - 1))
    return np.maximum.accumulate(np.where(mask, index, -1), axis=0)


def count_before(mask: Mask) -> int:
    """How many entries come before the first true one: all, if there is none."""
    return int(mask.argmax()) if mask.any() else len(mask)


def run_lengths(mask: Mask, carried: int | Indices = 0) -> Indices:
    """How many entries in a row have been true, counting ``carried`` before the first."""
    if not mask.any():
        return np.zeros(mask.shape, np.intp)
    index = np.arange(len(mask)).reshape(-1, *[1] * (mask.ndim - 1))
    broken = latest(~mask)
    return index - np.where(broken < 0, -1 - carried, broken)


def spans(mask: Mask) -> list[slice]:
    """The stretches in which a mask is true."""
    if not np.count_nonzero(mask):
        return []
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def hold(values: Floats, before: Floats) -> Floats:
    """Columns with each NaN replaced by the last number above it, or by ``before``."""
    stacked = np.concatenate([before[None], values])
    return stacked[np.maximum(latest(~np.isnan(stacked))[1:], 0), np.arange(len(before))]


def block_means(values: Floats, block: int) -> Floats:
    """The mean of each whole block of so many rows."""
    whole = values[: len(values) // block * block]
    means: Floats = whole.reshape(-1, block, values.shape[1]).mean(axis=1)
    return means


def transform(matrix: ArrayLike, vectors: Floats) -> Floats:
    """The matrix times each vector. Unlike BLAS, it rounds alike for any number of them."""
    product: Floats = (np.asarray(matrix) * vectors[:, None, :]).sum(axis=2)
    return product


def opaque(entries: NDArray[Any]) -> NDArray[Any]:
    """A view in which records copy whole, which is much faster than field by field."""
    return entries.view(f"V{entries.itemsize}") if entries.dtype.names else entries
