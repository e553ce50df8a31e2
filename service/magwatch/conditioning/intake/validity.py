"""Readings that are not measurements: fill values, and a sensor that repeats itself."""

import numpy as np

from magwatch.conditioning.rows import Mask, hold, run_lengths
from magwatch_adapters.samples import Floats

_FILL_VALUES = np.array([88888, 88888.88, 99999, 99999.9, 99999.99, 99999.999, 999999, 9999999])
_LARGEST_FIELD_NT = 1e8
_LOOKBACK = 128
_COARSE = 0.35
"""A converter that repeats itself more often than this may rest on one step for a long time."""
_LONGEST_REST = 600


def is_fill(readings: Floats) -> Mask:
    """Which rows hold a marker for "no data", or a number that no magnetometer reads."""
    size = np.abs(readings)
    fill: Mask = (size > _LARGEST_FIELD_NT) | (readings == -9999)
    suspect = size >= _FILL_VALUES[0]
    if suspect.any():
        fill[suspect] |= np.isin(size[suspect], _FILL_VALUES)
    return np.asarray(fill.any(axis=1))


class Stuck:
    """Finds runs of equal readings that are too long for the converter's resolution."""

    def __init__(self, channels: int) -> None:
        self._last = np.full((1, channels), np.nan)
        self._repeats = np.ones((_LOOKBACK, channels), bool)
        self._run = np.zeros(channels, np.intp)
        self._chance = np.full(channels, 0.5)

    def __call__(self, readings: Floats) -> Mask:
        """Which rows are stuck. The first few rows of such a run pass for data."""
        fresh = readings == np.concatenate([self._last, readings[:-1]])
        repeats = np.concatenate([self._repeats, fresh])
        self._last, self._repeats = readings[-1:], repeats[len(fresh) :]
        if not fresh.any():
            self._run[:] = 0
            return np.zeros(len(fresh), bool)
        run = run_lengths(fresh, self._run)
        totals = np.concatenate([np.zeros_like(run[:1]), repeats[:-1].cumsum(axis=0)])
        lately = (totals[_LOOKBACK:] - totals[:-_LOOKBACK] + 1) / (_LOOKBACK + 2)
        chance = hold(np.where(run == 1, lately, np.nan), self._chance)
        self._run, self._chance = run[-1], chance[-1]
        unlikely = (chance < _COARSE) & (run * np.log(chance) < np.log(1e-10))
        return np.asarray(unlikely.any(axis=1) | (run >= _LONGEST_REST).all(axis=1))
