"""How loud the noise is around a window, in that window's band.

Real noise comes in bursts, far faster than a model can be relearnt. A burst goes on before and
around what it throws up, while a dipole stands alone. So the power next to a window, less what the
dipole explains, says how much that window's statistic is worth.
"""

import numpy as np

from magwatch.conditioning.rows import Indices
from magwatch.detection.bank import Scale
from magwatch_adapters.samples import Floats

_INSIDE = 0.7
"""The weight of the window itself, against the two windows' lengths before it."""
_MISFIT_CAP = 5.0
"""A window counts as at most so many times louder than the stretch before it. A wreck is no
dipole, and must not hide behind its own misfit."""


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
    left = ((runs[:, -count:] - (z @ explain).reshape(-1, count, channels)) ** 2).sum(axis=1)
    inside = np.minimum(left @ scale.shares / freedom, _MISFIT_CAP * np.maximum(before, 1))
    around: Floats = _INSIDE * inside + (1 - _INSIDE) * before
    return around
