"""Taking the platform's own field out of the total field."""

from itertools import combinations_with_replacement

import numpy as np

from magwatch.conditioning.compensation.adaptive import AdaptiveCompensation
from magwatch.conditioning.compensation.tolles_lawson import (
    Compensation,
    direction_and_rate,
    platform_shares,
)
from magwatch.conditioning.rows import Rows, join
from magwatch.conditioning.timing.pace import Pace
from magwatch_adapters.samples import Floats

_PRODUCTS = [np.array(list(combinations_with_replacement(range(3), n))) for n in (1, 2, 3, 4)]
_GROUPS = np.repeat(np.arange(8), [3 + 6, 10, 15, 9, 1, 1, 1, 1])
"""For each column of ``Compensator._terms``, which prior it has."""


class Compensator:
    """Subtracts the calibrated field from the last channel, the total field, and trims them all.

    Lags by one row, for the derivative of the fluxgate.
    """

    def __init__(self, compensation: Compensation, channels: int, pace: Pace) -> None:
        self._compensation, self._pace = compensation, pace
        self._trimmers = [AdaptiveCompensation(_GROUPS, pace) for _ in range(channels)]
        self._pending: Rows | None = None
        self._shares = np.full((2 * pace.factor, 2), np.nan)

    def __call__(self, rows: Rows) -> Rows:
        rows = join(self._pending, rows)
        self._pending = join(rows[-2:])
        if len(rows) < 3:
            return rows[:0]
        values = rows["values"][1:-1]
        with np.errstate(all="ignore"):  # A dead fluxgate gives NaN, which is a gap.
            earth = self._compensation.earth_field(rows["vector"])
            direction, field, rate = direction_and_rate(earth, self._pace.sample_interval_s)
            shares = platform_shares(self._compensation, direction, field, rate)
            turning = rate / np.linalg.norm(field, axis=1, keepdims=True)
            terms = self._terms(direction, turning, shares)
        values[:, len(self._trimmers) - 1] -= shares.sum(axis=1)
        for channel, trimmer in enumerate(self._trimmers):
            values[:, channel] -= trimmer(values[:, channel], terms)
        rows["known"][1:-1] = rows["known"][2:].copy()
        return rows[1:-1]

    def _terms(self, direction: Floats, turning: Floats, shares: Floats) -> Floats:
        """The shapes that an error of the compensation can have, in the order of ``_GROUPS``.

        Wrong permanent and induced terms are polynomials in the field's direction, of degrees 1
        and 2. The fluxgate's errors add degree 3, and the platform's field across the Earth's
        adds degree 4. Wrong eddy terms come next. Last are the first and second differences of
        the calibrated field, which take up a delay or unequal bandwidths between the sensors.
        """
        step = self._pace.factor
        past = np.concatenate([self._shares, shares])
        self._shares = past[-2 * step :].copy()
        changes = past[step:] - past[:-step]
        polynomials = [direction[:, axes].prod(axis=2) for axes in _PRODUCTS]
        eddy = (direction[:, :, None] * turning[:, None]).reshape(-1, 9)
        return np.hstack([*polynomials, eddy, changes[step:], changes[step:] - changes[:-step]])
