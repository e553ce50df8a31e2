"""How far the platform swings within a window, as its triaxial sensor shows."""

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch.detection.bank import running_sums
from magwatch.detection.stream import Stream
from magwatch_adapters.samples import Floats

_DEGREE_NT = 870.0
"""About what a swing of one degree moves between the axes."""


class Swings:
    """Serves the windows between two rows. Without a triaxial sensor, every swing is 0."""

    def __init__(self, stream: Stream, start: int, stop: int) -> None:
        field = stream.rows[start:stop]["vector"]
        seen = np.isfinite(field).all(axis=1, keepdims=True)
        field = np.where(seen, field - field[seen.argmax()], 0.0) / _DEGREE_NT
        self._start = start
        self._sums = running_sums(np.column_stack([seen, np.vecdot(field, field), field]))

    def within(self, ends: Indices, halves: Indices | int) -> Floats:
        """The variance of the field's direction, in square degrees. The arguments broadcast."""
        totals = self._sums[ends - self._start] - self._sums[ends - self._start - 2 * halves]
        means = totals[..., 1:] / np.maximum(totals[..., :1], 1)
        variances: Floats = (means[..., 0] - (means[..., 1:] ** 2).sum(axis=-1)).clip(0)
        return variances
