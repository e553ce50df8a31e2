"""The elliptic half-cone of the squared modes."""

import numpy as np
from scipy.special import chdtrc

from magwatch.detection.glrt.cones.base import Cone
from magwatch_adapters.samples import Floats


class EllipticCone(Cone):
    """The z with zᵀ M z ≤ 0 on the side of ``inside``; M has one negative eigenvalue.

    In its own axes the cone is (x/a)² + (y/b)² ≤ h² with h ≥ 0, and ``slopes`` are a and b.
    """

    def __init__(self, form: Floats, inside: Floats) -> None:
        super().__init__(3)
        eigenvalues, axes = np.linalg.eigh(form)
        self._axes = axes * np.copysign(1.0, axes[:, 0] @ inside)
        self.slopes: Floats = np.sqrt(-eigenvalues[0] / eigenvalues[1:])
        own, polar = _share_of_sphere(self.slopes), _share_of_sphere(1 / self.slopes)
        self.weights = np.array([polar, 0.5 - own, 0.5 - polar, own])
        """Λ is χ² with k degrees of freedom with probability ``weights[k]``."""

    def _project(self, z: Floats) -> Floats:
        local = z @ self._axes
        height, across = local[:, 0], local[:, 1:]
        inside = height >= np.hypot(*(across / self.slopes).T)
        polar = -height >= np.hypot(*(across * self.slopes).T)
        outside = ~(inside | polar)
        local[outside] = self._onto_surface(height[outside], across[outside])
        local[polar] = 0.0
        projection: Floats = local @ self._axes.T
        return projection

    def tail(self, threshold: float) -> float:
        return float(self.weights[1:] @ chdtrc([1, 2, 3], threshold))

    def _onto_surface(self, height: Floats, across: Floats) -> Floats:
        """Solves Σ (aᵢ xᵢ / ((1 + aᵢ²) t − h))² = 1 for the projection's height t.

        This is the paper's quartic with t in place of the Lagrange multiplier. For t > 0 it has
        one root and no pole at h = 0. Newton's method on the inverse norm, which is concave,
        climbs to that root from below without overshooting.
        """
        stretch = (1 + self.slopes**2)[:, None]
        reach = across.T * self.slopes[:, None]
        top = np.maximum(((np.abs(reach) + height) / stretch).max(axis=0), height.clip(0))
        for _ in range(50):
            gap = stretch * top - height
            unit = reach / gap
            squared = (unit**2).sum(axis=0)
            step = (np.sqrt(squared) - 1) * squared / (unit**2 * stretch / gap).sum(axis=0)
            if (np.abs(step) <= 1e-12 * top).all():
                break
            top = top + step
        return np.column_stack([top, (top * unit).T * self.slopes])


def _share_of_sphere(slopes: Floats) -> float:
    """The solid angle of the cone with these slopes, over 4π."""
    azimuth = (np.arange(2048) + 0.5) * np.pi / 4096
    cotangent = np.hypot(np.cos(azimuth) / slopes[0], np.sin(azimuth) / slopes[1])
    return float(np.mean(1 - cotangent / np.hypot(1, cotangent)) / 2)
