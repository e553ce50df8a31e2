"""Levenberg-Marquardt for a handful of unknowns.

SciPy has it, but importing its optimisers costs a small computer 25 MB and half a second.
"""

from collections.abc import Callable

import numpy as np

from magwatch_adapters.samples import Floats

_ROUNDS = 15
_STEP = 1e-5
_LONGEST_STRIDE = 0.5
_SETTLED = 0.02
"""A gain in χ² that no longer matters."""


def least_squares(residual: Callable[[Floats], Floats], start: Floats, bounds: Floats) -> Floats:
    """The unknowns near ``start``, within ``bounds`` (2, n), that minimise the residual's norm.

    The unknowns must be scaled so that a change of 1 is large, and the residual to unit noise.
    """
    point, left, damping = start, residual(start), 1e-4
    for _ in range(_ROUNDS):
        nudges = _STEP * np.eye(len(point))
        # Last unknown first: callers cache the costly part, which the first ones decide.
        slopes = np.array([residual(point + nudge) - left for nudge in nudges[::-1]])[::-1] / _STEP
        pull = -slopes @ left
        slopes[np.where(pull > 0, point >= bounds[1], point <= bounds[0])] = 0.0
        normal, pull = slopes @ slopes.T, -slopes @ left
        while True:
            stride = np.linalg.solve(normal + np.diag(damping * np.diagonal(normal) + 1e-9), pull)
            stride /= max(1.0, np.abs(stride).max() / _LONGEST_STRIDE)
            if not stride @ pull > _SETTLED:
                return point
            trial = (point + stride).clip(*bounds)
            trial_left = residual(trial)
            if trial_left @ trial_left < left @ left:
                break
            damping = 10 * damping + 1e-2
        gain = left @ left - trial_left @ trial_left
        point, left, damping = trial, trial_left, damping / 10
        if gain < _SETTLED:
            break
    return point
