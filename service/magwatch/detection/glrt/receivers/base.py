"""The idea that all modes share.

With u = V (t − t₀) / D, every channel of a pass is a combination of the functions uⁱ / (1 + u²)ᵖ.
A receiver names those functions and the cone of combinations that a dipole can produce.
Coefficients are ordered by channel, then by i.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from magwatch.detection.glrt.cones import Cone
from magwatch.physics.dipole import dipole_field
from magwatch.physics.frames import body_to_world
from magwatch_adapters.samples import Floats

NODES = np.tan(np.linspace(-1.3, 1.3, 41))
"""Values of u that pin a signal down."""


@dataclass(frozen=True)
class Source:
    """What a fitted signal says about the dipole. NaN where the mode cannot tell."""

    peak_nt: float = np.nan
    moment_am2: float = np.nan
    across_track_m: float = np.nan
    below_m: float = np.nan


class Receiver(ABC):
    """A mode whose coefficients are free. Subclasses constrain them."""

    power: ClassVar[float]
    """p"""
    terms: ClassVar[int]
    """The number of functions."""
    degree: ClassVar[int] = 1
    """The signal grows with this power of the moment."""
    falloff: ClassVar[int | None] = None
    """Where given, the range only scales the signal, by this inverse power."""

    @property
    def channels(self) -> int:
        return 1

    @abstractmethod
    def reading(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        """What the mode reads at ``offset_m`` (..., 3) from a dipole, shape (..., channels)."""

    def basis(self, u: Floats) -> Floats:
        """The functions at ``u``, shape (len(u), terms)."""
        return _rational(u, self.power, self.terms)

    def functions(self, u: Floats) -> Floats:
        """uᵏ / (1 + u²)ᵖ⁺¹, which span the basis and its slopes, shape (len(u), terms + 2)."""
        return _rational(u, self.power + 1, self.terms + 2)

    @cached_property
    def mixes(self) -> Floats:
        """With b the basis on every channel: b, and its slopes in t₀ / τ and log τ, −b′ and −u b′.

        As multiples of the ``functions``, shape (3, channels × terms, channels × functions).
        """
        mixes = np.zeros((3, self.terms, self.terms + 2))
        for i in range(self.terms):
            mixes[0, i, [i, i + 2]] = 1
            mixes[1, i, [i - 1, i + 1]] = -i, 2 * self.power - i
            mixes[2, i, [i, i + 2]] = -i, 2 * self.power - i
        return np.kron(np.eye(self.channels), mixes).astype(float)

    def signal(self, u: Floats, coefficients: Floats) -> Floats:
        """The channels at ``u``, shape (len(u), channels).

        By Horner's rule, since the rounding of a matrix product depends on the number of rows.
        """
        *lower, polynomial = coefficients.reshape(self.channels, self.terms).T[..., None]
        for each in reversed(lower):
            polynomial = polynomial * u + each
        return np.asarray(polynomial.T * _rational(u, self.power, 1))

    def cone(self, factor: Floats, range_m: float) -> Cone:
        """The possible z = ``factor`` @ coefficients."""
        return Cone(len(factor))

    def design(self, angles: Floats, range_m: float) -> Floats:
        """From the sources to the coefficients, at these angles. Without any, all are free."""
        return identity(self.channels * self.terms)

    def describe(self, coefficients: Floats, angles: Floats, range_m: float) -> Source:
        """The dipole behind a fitted signal."""
        return Source()

    def typical_passes(self, range_m: float) -> tuple[Floats, Floats]:
        """Coefficients (n, dimension) and peak fields (n,) of unit dipoles that lie anyhow."""
        rng = np.random.default_rng(0)
        moments = rng.standard_normal((32, 1, 3))
        moments /= np.linalg.norm(moments, axis=2, keepdims=True)
        offsets = range_m * track(NODES, pass_frame(rng.uniform(-np.pi / 2, np.pi / 2, 32), 0.0))
        peaks = self._peak_nt(dipole_field(offsets, moments))
        return self.coefficients_of(self.reading(offsets, moments)), peaks

    def _peak_nt(self, field_nt: Floats) -> Floats:
        """The peak that the mode reports for a field (..., samples, 3)."""
        peak: Floats = np.linalg.norm(field_nt, axis=-1).max(axis=-1)
        return peak

    def coefficients_of(self, readings: Floats) -> Floats:
        """From readings at NODES, (..., nodes, channels), to coefficients (..., dimension)."""
        coefficients: Floats = (np.linalg.pinv(self.basis(NODES)) @ readings).mT
        return coefficients.reshape(*readings.shape[:-2], -1)


@lru_cache
def identity(size: int) -> Floats:
    """Shared, and read-only."""
    return np.broadcast_to(np.eye(size), (size, size))


def _rational(u: Floats, power: float, count: int) -> Floats:
    """uⁱ / (1 + u²)ᵖ for i below ``count``, shape (len(u), count)."""
    functions, inverse = np.empty((count, len(u))), 1 / (1 + u * u)
    first = np.power(inverse, power % 1, out=functions[0])
    for _ in range(int(power)):  # A root and products take half the time of a general power.
        first *= inverse
    for index in range(1, count):
        np.multiply(functions[index - 1], u, out=functions[index])
    return functions.T


def pass_frame(side: Floats | float, heading: Floats | float) -> Floats:
    """Axes (..., 3, 3) whose first column is the track and whose last points at the target.

    ``heading`` is the paper's α and ``side`` its β: the angle from straight down to the target,
    positive to starboard. The paper's z points up, and this is the one place that turns it down.
    """
    return body_to_world(-np.asarray(side), 0.0, heading)


def track(u: Floats, frame: Floats) -> Floats:
    """From the dipole to the sensor, in units of the range, shape (..., len(u), 3)."""
    return u[:, None] * frame[..., None, :, 0] - frame[..., None, :, 2]
