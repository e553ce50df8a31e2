"""Zero-phase filters for series given by their changes from row to row.

A linear model that holds for a series holds for each of its changes. So a change that spans a
gap or a glitch can be set to zero on both sides of the equation, and no filter rings on it.
"""

import numpy as np
from scipy.fft import dct, idct

from magwatch_adapters.samples import Floats

BAND_HZ = (0.1, 0.6)
"""Where manoeuvres lie, and where compensators are customarily judged."""
_FITTED_HZ = (0.01, 1.0)
"""Below, geology and the Earth's gradient follow the heading; above is only sensor noise."""
_FEWEST_LINES = 24


def band_level(changes: Floats, interval_s: float) -> float:
    """The standard deviation of a series within ``BAND_HZ``, from its changes."""
    return float(np.sqrt(np.mean(in_band(changes, interval_s) ** 2)))


def in_band(changes: Floats, interval_s: float) -> Floats:
    """The series within ``BAND_HZ``, as after a fourth-order Butterworth filter run both ways."""
    low, high = BAND_HZ
    hz = _frequencies(len(changes), interval_s)
    detuning = (hz**2 - low * high) / (hz * (high - low))
    return filtered(changes, 1 / (1 + detuning**8) / (2 * np.sin(np.pi * hz * interval_s)))


def whitening_gains(changes: Floats, interval_s: float) -> Floats:
    """Gains that give every fitted line of this series unit variance, and drop the others."""
    hz = _frequencies(len(changes), interval_s)
    power = dct(changes, norm="ortho") ** 2
    first, stop = np.searchsorted(hz, _FITTED_HZ)
    gains = np.zeros(len(changes))
    while first < stop:
        last = first + max(first // 2, _FEWEST_LINES)
        last = stop if last + _FEWEST_LINES > stop else last
        gains[first:last] = 1 / np.sqrt(power[first:last].mean() + 1e-14)
        first = last
    return gains


def filtered(series: Floats, gains: Floats) -> Floats:
    """Each column with its cosine spectrum multiplied by ``gains``."""
    return np.asarray(idct(dct(series.T, norm="ortho") * gains, norm="ortho").T)


def _frequencies(rows: int, interval_s: float) -> Floats:
    # Half a line up keeps zero out of every denominator.
    return (np.arange(rows) + 0.5) / (2 * rows * interval_s)
