"""Modes scalar and axis: the anomaly along one direction."""

from dataclasses import dataclass

import numpy as np

from magwatch.detection.glrt.receivers.base import Receiver, Source
from magwatch.physics.dipole import dipole_field
from magwatch_adapters.samples import Floats

TYPICAL_FIELD = np.array([0.5, 0.0, np.sqrt(0.75)])
"""A direction with 60° of inclination. It enters statements of sensitivity, never detection."""


@dataclass(frozen=True)
class Scalar(Receiver):
    """One channel leaves all three coefficients free, so Λ is χ² with 3 degrees of freedom."""

    power = 2.5
    terms = 3

    def reading(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        return np.asarray(dipole_field(offset_m, moment_am2) @ TYPICAL_FIELD[:, None])

    def describe(self, coefficients: Floats, angles: Floats, range_m: float) -> Source:
        return Source(float(np.abs(self.signal(np.linspace(-2, 2, 201), coefficients)).max()))

    def _peak_nt(self, field_nt: Floats) -> Floats:
        peak: Floats = np.abs(field_nt @ TYPICAL_FIELD).max(axis=-1)
        return peak
