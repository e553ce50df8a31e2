"""How loud the noise is around a window, in that window's band.

Real noise comes in bursts, far faster than a model can be relearnt. A burst goes on before and
around what it throws up, while a dipole stands alone. So the power next to a window, less what the
dipole explains, says how much that window's statistic is worth.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from magwatch.conditioning.rows import Indices
from magwatch.detection.bank import Scale
from magwatch_adapters.samples import Floats

_INSIDE = 0.7
"""The weight of the window itself, against the two windows' lengths before it."""
_MISFIT_CAP = 5.0
"""A window counts as at most so many times louder than the stretch before it. A wreck is no
dipole, and must not hide behind its own misfit."""
_NOTABLE = 10.0
"""A window gets a second opinion if its ‖z‖² is so far above the mean."""
_ORDER, _WHITE_SUMS = 3, 6.0
"""The local autoregression can follow one tone. It starts from so many sums of white noise."""
_MOST_DISSENT = 2.5
"""The factor by which the second opinion may differ from the first."""


def clutter(scale: Scale, sums: Floats, ends: Indices, z: Floats | None) -> Floats:
    """The power in and before each window; 1 on average where the noise model holds.

    Without the windows' ``z``, only the stretch before counts.
    """
    count, channels, _ = scale.coarse.shape
    edges = sums[ends[:, None] + scale.band * np.arange(-3 * count, 1)]
    runs = (edges[:, 1:] - edges[:, :-1]) / np.sqrt(scale.band)
    before: Floats = (runs[:, :-count] ** 2).mean(axis=1) @ scale.shares
    if z is None:
        return before
    explain, freedom = scale.likely
    fitted = (z @ explain).reshape(-1, count, channels)
    left = ((runs[:, -count:] - fitted) ** 2).sum(axis=1)
    inside = np.minimum(left @ scale.shares / freedom, _MISFIT_CAP * np.maximum(before, 1))
    around: Floats = _INSIDE * inside + (1 - _INSIDE) * before
    energies = (z**2).sum(axis=1)
    if len(notable := np.flatnonzero(energies > z.shape[1] + _NOTABLE)):
        second = energies[notable] / _rewhitened(runs[notable].mT, fitted[notable].mT)
        dissent = second / (around[notable] + 1e-300)
        around[notable] *= np.sqrt(dissent.clip(1 / _MOST_DISSENT, _MOST_DISSENT))
    return around


def _rewhitened(runs: Floats, fitted: Floats) -> Floats:
    """The statistic of the ``fitted`` passes, against an autoregression of the runs around them.

    A burst is mostly a train of waves. What the train predicts is no evidence of a dipole, and
    what lies outside its band is better evidence than the power alone would say. Both arrays have
    shape (windows, channels, sums), and end together.
    """
    count = fitted.shape[2]
    passes = np.zeros_like(runs)
    passes[..., -count:] = fitted
    data, passes = (sliding_window_view(each, _ORDER + 1, axis=2) for each in (runs, passes))
    noise = data - passes
    weights = np.exp(np.arange(1 - noise.shape[2], 1) / (2 * count))
    products = (noise.mT * weights) @ noise + _WHITE_SUMS * np.eye(_ORDER + 1)
    ridge = 1e-12 * products * np.eye(_ORDER + 1)
    errors = np.linalg.inv(products + ridge)[..., -1:] * (weights.sum() + _WHITE_SUMS)
    errors /= np.sqrt(errors[..., -1:, :])
    seen, sought = data[:, :, -count:] @ errors, passes[:, :, -count:] @ errors
    overlaps, energies = ((sought * each).sum(axis=(1, 2, 3)) for each in (seen, sought))
    statistics: Floats = overlaps**2 / (energies + 1e-300) + 1e-9
    return statistics
