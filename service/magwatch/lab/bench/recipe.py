"""The paper's receivers as it gives them: one window at a time, each with its own solver.

They are written from the paper's equations and use nothing of the detector, so they check it as
well as time it. Whatever does not depend on the window is computed beforehand.
"""

from itertools import product

import numpy as np
from scipy.optimize import minimize

from magwatch_adapters.samples import Floats

_A, _B = 4, 3
_CORNER, _CROSS = 4 * _A * _B**2, -2 * _B**2 * (_A**2 + 1)
_Q = np.array([[_CORNER, 0, _CROSS], [0, (_A**2 - 1) ** 2, 0], [_CROSS, 0, _CORNER]])
_M = np.array(
    [
        [[-1, 0, 2], [0, 0, 0], [0, 3, 0]],
        [[0, 0, 0], [-1, 0, -1], [0, 0, 0]],
        [[0, 3, 0], [0, 0, 0], [2, 0, -1]],
    ],
    float,
)
"""M′ of a unit moment along each axis of the pass."""
_Z_DOWN = np.diag([1.0, -1.0, -1.0])
"""The paper's z points up, and the sensor's down."""
_ABOUT_X = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]], float)
_ABOUT_Z = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]], float)


def basis(u: Floats, power: float) -> Floats:
    """uⁱ / (1 + u²)ᵖ for i = 0, 1, 2, shape (len(u), 3)."""
    functions: Floats = u[:, None] ** np.arange(3) / (1 + u[:, None] ** 2) ** power
    return functions


class QuarticRecipe:
    """Mode ``modulus``: project on the basis, then reach the cone by the roots of a quartic."""

    def __init__(self, functions: Floats) -> None:
        frame, factor = np.linalg.qr(functions)
        inverse = np.linalg.inv(factor)
        self._form, axes = np.linalg.eigh(inverse.T @ _Q @ inverse)
        axes *= np.sign(axes[:, 0] @ factor @ [1, 0, 1])
        self._filters = frame @ axes
        # Σ qᵢ zᵢ² / (1 + λ qᵢ)² = 0, cleared of its denominators, is linear in the zᵢ².
        others = [np.poly(-1 / np.delete(self._form, i).repeat(2)) for i in range(3)]
        self._quartic = np.array(others) / self._form[:, None]

    def statistic(self, window: Floats) -> float:
        z = window[:, 0] @ self._filters
        squares = z * z
        if z[0] >= 0 and squares @ self._form <= 0:
            return float(squares.sum())
        if z[0] <= 0 and squares @ (1 / self._form) <= 0:
            return 0.0
        # There can be two positive roots. The one that lands on the upper half-cone is meant.
        roots = np.roots(squares @ self._quartic)
        points = z / (1 + roots.real[(roots.imag == 0) & (roots.real > 0), None] * self._form)
        return float((points[points[:, 0] > 0] @ z).max(initial=0.0))

    def best_statistic(self, window: Floats) -> float:
        """The cone is convex, so the one solution is the best."""
        return self.statistic(window)


class AngleRecipe:
    """Mode ``vector``: least squares for the moment, inside L-BFGS-B over β and, if free, α.

    The paper keeps the whole window in the loop. Projecting it first gives the same statistic
    and is faster, which is the recipe's gain.
    """

    def __init__(self, functions: Floats, *, free_heading: bool) -> None:
        self._filters, factor = np.linalg.qr(functions)
        self._sources = _Z_DOWN @ _M @ factor.T
        self._bounds = [(-np.pi / 2, np.pi / 2), (-np.pi, np.pi)][: 1 + free_heading]

    def statistic(self, window: Floats) -> float:
        """From one start, in the middle of the bounds. It can end on a lower peak."""
        return self._climb(window.T @ self._filters, np.zeros(len(self._bounds)))

    def best_statistic(self, window: Floats) -> float:
        """The highest of many starts."""
        z = window.T @ self._filters
        starts = product(*(np.linspace(low, high, 7) for low, high in self._bounds))
        return max(self._climb(z, np.array(start)) for start in starts)

    def _climb(self, z: Floats, start: Floats) -> float:
        found = minimize(self._cost, start, (z,), "L-BFGS-B", jac=True, bounds=self._bounds)
        return float(-found.fun)

    def _cost(self, angles: Floats, z: Floats) -> tuple[float, Floats]:
        """−Λ at β and α, and its gradient."""
        rotation, turns = _rotation(_ABOUT_X, angles[0]), [_ABOUT_X]
        if len(angles) > 1:
            heading = _rotation(_ABOUT_Z, angles[1])
            rotation, turns = heading @ rotation, [heading @ _ABOUT_X @ heading.T, _ABOUT_Z]
        design = (rotation @ self._sources).reshape(3, -1)
        fitted = (np.linalg.solve(design @ design.T, design @ z.ravel()) @ design).reshape(3, 3)
        gradient = [2 * np.vdot(z - fitted, turn @ fitted) for turn in turns]
        return -float(np.vdot(fitted, z)), -np.array(gradient)


def _rotation(generator: Floats, angle: float) -> Floats:
    rotation: Floats = (
        np.eye(3) + np.sin(angle) * generator + (1 - np.cos(angle)) * generator @ generator
    )
    return rotation
