"""Windows that pass the threshold only thanks to a wild sample or two.

Where a pass lasts few rows, noise with heavy tails makes such windows long before any one of its
samples counts as a spike.
"""

import numpy as np

from magwatch.detection.bank import Scale, running_sums
from magwatch_adapters.samples import Floats

_WILD = 2.5
"""A residual of so many standard deviations."""
_PULLS = (0.03, 0.5)
"""A sample with less pull cannot make a window pass. One with more is itself the pass."""


def fitted_pass(scale: Scale, white: Floats) -> Floats:
    """The pass that best fits one window's whitened rows."""
    return _by_row(scale, scale.cone.project(_z(scale, white)) @ scale.filters.T)


def is_fluke(scale: Scale, white: Floats, fitted: Floats, threshold: float) -> bool:
    """Whether the window fails once each wild sample is replaced by what the others predict."""
    left = white - fitted
    # A sample pulls the fit towards itself, and so hides this share of its error.
    pull = _by_row(scale, (scale.filters**2).sum(axis=1)).clip(max=_PULLS[1])
    errors = np.abs(left) / np.sqrt(1 - pull)
    wild = (errors > _WILD * max(1.0, 1.5 * np.median(errors))) & (pull > _PULLS[0])
    if not wild.any():
        return False
    return bool(scale.cone.statistic(_z(scale, white - wild * left / (1 - pull)))[0] < threshold)


def _z(scale: Scale, white: Floats) -> Floats:
    return scale.reduce(running_sums(white), np.array([len(white)]))


def _by_row(scale: Scale, pooled: Floats) -> Floats:
    return pooled.reshape(-1, len(scale.shares)).repeat(scale.pool, axis=0)
