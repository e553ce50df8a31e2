"""A time axis from which the long stretches without data are cut."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from magwatch.messages import from_unix
from magwatch_adapters.samples import Floats

_DAY_S = 86_400
_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_TICKS = 12
_LONG_GAP, _CUT_WIDTH, _ALL_CUTS = 0.05, 0.02, 0.15
"""As shares of the time that has data."""


class TimeAxis:
    """Maps Unix seconds to a place from 0 to 1. ``gaps`` are ascending spans, shape (n, 2)."""

    def __init__(self, start_s: float, end_s: float, gaps: Floats) -> None:
        lengths_s = gaps[:, 1] - gaps[:, 0]
        filled_s = end_s - start_s - lengths_s.sum()
        # Many short gaps, as between the files of a survey, can fill an axis as one long one does.
        width_s = filled_s * min(_CUT_WIDTH, _ALL_CUTS / max(len(gaps), 1))
        is_long = lengths_s > filled_s * min(_LONG_GAP, 2 * _ALL_CUTS / max(len(gaps), 1))
        self.cuts = gaps[is_long & (filled_s > 0)]
        self._knots_s = np.r_[start_s, self.cuts.ravel(), end_s]
        widths_s = np.diff(self._knots_s)
        widths_s[1::2] = width_s
        self._shown_s = float(widths_s.sum())
        self._places = np.r_[0, np.cumsum(widths_s)] / self._shown_s

    def __call__(self, time_s: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(time_s, dtype=float), self._knots_s, self._places))

    def ticks(self) -> tuple[Floats, list[str]]:
        """Places and labels: round times, and the start of a piece that holds none."""
        least_s = self._shown_s / _TICKS
        step_s = next((s for s in _STEPS_S if s >= least_s), np.ceil(least_s / _DAY_S) * _DAY_S)
        times_s = np.concatenate(
            [
                found
                if len(found := np.arange(-(-first // step_s) * step_s, last, step_s))
                else [first]
                for first, last in self._knots_s.reshape(-1, 2)
            ]
        )
        times_s = times_s[apart(self(times_s), np.full(len(times_s), 0.8 / _TICKS))]
        labels, day = [], None
        for moment in map(from_unix, times_s):
            clock = f"{moment:%H:%M:%S}" if step_s < 60 else f"{moment:%H:%M}"
            labels.append(clock if moment.date() == day else f"{clock}\n{moment:%Y-%m-%d}")
            day = moment.date()
        return self(times_s), labels


def apart(places: Floats, widths: Floats, order: Iterable[int] | None = None) -> list[int]:
    """The labels that can be centred on their places without touching; earlier in order wins."""
    kept: list[int] = []
    for index in range(len(places)) if order is None else order:
        if (np.abs(places[kept] - places[index]) >= (widths[kept] + widths[index]) / 2).all():
            kept.append(index)
    return kept
