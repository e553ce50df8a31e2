"""Modes modulus, invariant1 and invariant2: quantities that no rotation of the sensor changes."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from magwatch.detection.glrt.cones import Cone, EllipticCone
from magwatch.detection.glrt.receivers.base import Receiver, Source, track
from magwatch.physics.dipole import dipole_field, dipole_gradient, pack_tensor
from magwatch_adapters.samples import Floats


class Invariant(Receiver):
    """A mode that watches one polynomial of the sensor's channels."""

    @abstractmethod
    def of(self, anomaly: Floats) -> Floats:
        """The invariant of the sensor's channels: (..., inputs) to (...)."""

    def reading(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        return self.of(pack_tensor(dipole_gradient(offset_m, moment_am2)))[..., None]


class _Quadratic(Invariant):
    """The coefficients go as (‖m‖² + (a − 1) mz², 2 b mx mz, ‖m‖² + (a − 1) mx²)."""

    terms = 3
    degree = 2
    a: ClassVar[int]
    b: ClassVar[int]

    def cone(self, factor: Floats, range_m: float) -> Cone:
        a, b = self.a, self.b
        corner, cross = 4 * a * b**2, -2 * b**2 * (a**2 + 1)
        form = np.array([[corner, 0, cross], [0, (a**2 - 1) ** 2, 0], [cross, 0, corner]])
        inverse = np.linalg.inv(factor)
        return EllipticCone(inverse.T @ form @ inverse, inside=factor @ [1.0, 0.0, 1.0])

    def describe(self, coefficients: Floats, angles: Floats, range_m: float) -> Source:
        unit = self.reading(np.array([0.0, 0.0, range_m]), np.array([0.0, 1.0, 0.0]))[0]
        first, middle, last = coefficients / unit
        in_plane = np.hypot((last - first) / (self.a - 1), middle / self.b)
        total = (first + last - (self.a - 1) * in_plane) / 2
        mx2, mz2 = (last - total) / (self.a - 1), (first - total) / (self.a - 1)
        moment = np.sqrt(np.clip([mx2, total - in_plane, mz2], 0, None))
        field = dipole_field(range_m * track(np.linspace(-2, 2, 201), np.eye(3)), moment)
        return Source(float(self._peak_nt(field)), float(np.linalg.norm(moment)))


@dataclass(frozen=True)
class Modulus(_Quadratic):
    """‖B‖² of the anomaly."""

    power = 4.0
    a, b = 4, 3

    def of(self, anomaly: Floats) -> Floats:
        squared: Floats = np.einsum("...c,...c->...", anomaly, anomaly)
        return squared

    def reading(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        return self.of(dipole_field(offset_m, moment_am2))[..., None]


@dataclass(frozen=True)
class Invariant1(_Quadratic):
    """½ tr G² of the gradient tensor."""

    power = 5.0
    a, b = 3, 2

    def of(self, anomaly: Floats) -> Floats:
        squared: Floats = np.vecdot(anomaly, anomaly) + anomaly[..., 0] * anomaly[..., 3]
        return squared


@dataclass(frozen=True)
class Invariant2(Invariant):
    """det G of the gradient tensor. Its four coefficients are left free."""

    power = 7.5
    terms = 4
    degree = 3

    def of(self, anomaly: Floats) -> Floats:
        xx, xy, xz, yy, yz = np.moveaxis(anomaly, -1, 0)
        determinant: Floats = (
            (xx + yy) * (xy * xy - xx * yy) + 2 * xy * xz * yz - xx * yz * yz - yy * xz * xz
        )
        return determinant
