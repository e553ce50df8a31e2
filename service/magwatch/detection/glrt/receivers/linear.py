"""Modes with several channels that are linear in the moment and depend on the pass's angles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import ClassVar

import numpy as np

from magwatch.detection.glrt.cones import Cone, SubspaceFamily
from magwatch.detection.glrt.receivers.base import NODES, Receiver, Source, pass_frame, track
from magwatch.physics.dipole import dipole_field
from magwatch_adapters.samples import Floats

_LIMITS = np.array([[-np.pi / 2, np.pi / 2], [-np.pi, np.pi]])
"""Side and heading. A pass and its mirror image through the sensor give the same field, so a
free heading needs only half the sides too."""


@dataclass(frozen=True, kw_only=True)
class LinearReceiver(Receiver):
    """The angles are the target's side and, where ``heading`` is None, the heading of the track.

    ``heading`` is in radians, from the first axis of the frame that the channels are in.
    """

    heading: float | None = 0.0

    harmonics: ClassVar[int]
    """The coefficients are trigonometric polynomials of this degree in each angle."""

    def cone(self, factor: Floats, range_m: float) -> Cone:
        free = self.heading is None
        design = _series(factor @ _fourier_terms(self, range_m), self.harmonics)
        return SubspaceFamily(design, _LIMITS if free else _LIMITS[:1], periodic=free)

    def design(self, angles: Floats, range_m: float) -> Floats:
        if not len(angles):
            return super().design(angles, range_m)
        if self.heading is not None:
            angles = angles.clip(*_LIMITS[0])
        design: Floats = _series(_fourier_terms(self, range_m), self.harmonics)(angles[None])[0]
        return design

    def describe(self, coefficients: Floats, angles: Floats, range_m: float) -> Source:
        # Too few axes may not see one component of the moment at all.
        moment = np.linalg.lstsq(self.design(angles, range_m), coefficients, rcond=0.01)[0]
        offsets = range_m * track(np.linspace(-2, 2, 201), np.eye(3))
        peak, size = self._peak_nt(dipole_field(offsets, moment)), np.linalg.norm(moment)
        if self.heading is None:
            return Source(float(peak), float(size))
        side = np.clip(angles[0], *_LIMITS[0])
        return Source(float(peak), float(size), range_m * np.sin(side), range_m * np.cos(side))

    def responses(self, frames: Floats, range_m: float) -> Floats:
        """Readings at NODES of the independent sources, shape (n, sources, nodes, channels)."""
        offsets = range_m * track(NODES, frames)
        return self.reading(offsets[:, None], frames.mT[:, :, None])


@lru_cache(maxsize=256)
def _fourier_terms(receiver: LinearReceiver, range_m: float) -> Floats:
    """The map from sources to coefficients as a Fourier series, (terms, dimension, sources)."""
    if receiver.falloff and range_m != 1:
        return _fourier_terms(receiver, 1.0) * range_m**-receiver.falloff
    circle = np.linspace(0, 2 * np.pi, 2 * receiver.harmonics + 1, endpoint=False)
    angles = np.array(list(product(circle, repeat=2 if receiver.heading is None else 1)))
    heading = angles[:, 1] if receiver.heading is None else receiver.heading
    readings = receiver.responses(pass_frame(angles[:, 0], heading), range_m)
    inverse = np.linalg.inv(_waves(angles, receiver.harmonics))
    return np.tensordot(inverse, receiver.coefficients_of(readings).mT, 1)


def _series(terms: Floats, harmonics: int) -> Callable[[Floats], Floats]:
    flat = terms.T.reshape(-1, len(terms))
    # Computed transposed, which is the order that Gram-Schmidt wants.
    shape = terms.shape[:0:-1]
    return lambda angles: (flat @ _waves(angles, harmonics).T).reshape(*shape, len(angles)).T


def _waves(angles: Floats, harmonics: int) -> Floats:
    """All products of one of 1, cos kθ and sin kθ for each angle."""
    phases = angles.T[:, None] * np.arange(1, harmonics + 1)[:, None]
    waves = np.concatenate([np.ones_like(phases[:, :1]), np.cos(phases), np.sin(phases)], axis=1)
    both = waves[0] if len(waves) == 1 else waves[0][:, None] * waves[1]
    return np.reshape(both, ((2 * harmonics + 1) ** len(waves), len(angles))).T
