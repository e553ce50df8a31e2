"""The elliptic half-cone of the squared modes."""

from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from magwatch.detection.glrt.cones.base import Cone, squared_lengths
from magwatch_adapters.samples import Floats

_EDGES = 96
"""The table holds so many directions on the surface."""
_CIRCLE = np.cos(np.linspace(0, 2 * np.pi, _EDGES, endpoint=False) - [[0], [np.pi / 2]])


class EllipticCone(Cone):
    """The z with zᵀ M z ≤ 0 on the side of ``inside``; M has one negative eigenvalue.

    In its own axes the cone is (x/a)² + (y/b)² ≤ h² with h ≥ 0, and ``slopes`` are a and b.
    """

    def __init__(self, form: Floats, inside: Floats) -> None:
        super().__init__(3)
        eigenvalues, axes = np.linalg.eigh(form)
        self._axes = axes * np.copysign(1.0, axes[:, 0] @ inside)
        self.slopes: Floats = np.sqrt(-eigenvalues[0] / eigenvalues[1:])
        self._across = self._axes[:, 1:] / self.slopes
        edges = np.vstack([np.ones(_EDGES), self.slopes[:, None] * _CIRCLE])
        self._edges = self._axes @ (edges / np.linalg.norm(edges, axis=0))
        self.shortfall = 1 - np.vecdot(self._edges.T[1:], self._edges.T[:-1]).min() ** 2

    @cached_property
    def weights(self) -> Floats:
        """Λ is χ² with k degrees of freedom with probability ``weights[k]``."""
        own, polar = _share_of_sphere(self.slopes), _share_of_sphere(1 / self.slopes)
        return np.array([polar, 0.5 - own, 0.5 - polar, own])

    def _project(self, z: Floats) -> Floats:
        local = self._axes.T @ z.T
        signed, squares = local[0] * np.abs(local[0]), local[1:] ** 2
        inside, polar = signed >= self.slopes**-2 @ squares, -signed >= self.slopes**2 @ squares
        outside = np.flatnonzero(~(inside | polar))
        local[:, outside] = self._onto_surface(local[0, outside], local[1:].take(outside, axis=1))
        projection: Floats = (self._axes @ (local * ~polar)).T
        return projection

    def _estimate(self, z: Floats) -> Floats:
        heights, squares = z.dot(self._axes[:, 0]), squared_lengths(z.dot(self._across))
        on_surface = self._edges.T.astype(z.dtype).dot(z.T).max(axis=0, initial=0) ** 2
        return np.where(heights * np.abs(heights) >= squares, squared_lengths(z), on_surface)

    def tail(self, threshold: float) -> float:
        return float(self.weights[1:] @ chdtrc([1, 2, 3], threshold))

    def _onto_surface(self, height: Floats, across: Floats) -> Floats:
        """Solves Σ (aᵢ xᵢ / ((1 + aᵢ²) t − h))² = 1 for the projection's height t.

        This is the paper's quartic with t in place of the Lagrange multiplier. For t > 0 it has
        one root and no pole at h = 0. Newton's method on the inverse norm, which is concave,
        climbs to that root from below without overshooting.
        """
        stretch = (1 + self.slopes**2)[:, None]
        reach = across * self.slopes[:, None]
        top = np.maximum(((np.abs(reach) + height) / stretch).max(axis=0), height.clip(0))
        for _ in range(50):
            gap = stretch * top - height
            unit = reach / gap
            squares = unit * unit
            squared = squares[0] + squares[1]
            step = (np.sqrt(squared) - 1) * squared / (stretch[:, 0] @ (squares / gap))
            if (np.abs(step) <= 1e-12 * top).all():
                break
            top = top + step
        return np.vstack([top, top * unit * self.slopes[:, None]])


def _share_of_sphere(slopes: Floats) -> float:
    """The solid angle of the cone with these slopes, over 4π."""
    azimuth = (np.arange(2048) + 0.5) * np.pi / 4096
    cotangent = np.hypot(np.cos(azimuth) / slopes[0], np.sin(azimuth) / slopes[1])
    return float(np.mean(1 - cotangent / np.hypot(1, cotangent)) / 2)
