"""The fields that are there without a target: the Earth's and the platform's own."""

from typing import Self

import numpy as np
from pydantic import Field

from magwatch.conditioning.compensation.tolles_lawson import Matrix
from magwatch.lab.simulation._base import NonNegative, Part, generator, rotate, undulation
from magwatch.physics.earth import main_field
from magwatch.settings import Positive, Vector
from magwatch_adapters.samples import Floats

_DRIFT_PERIODS_S = (86_400, 43_200, 28_800, 21_600)


class Earth(Part):
    """A uniform field, or with ``wmm`` the World Magnetic Model along the track."""

    total_nt: Positive = 47_000.0
    inclination_deg: float = Field(default=60.0, ge=-90, le=90)
    declination_deg: float = 2.0
    wmm: bool = False
    drift_nt: NonNegative = 10.0
    """The standard deviation of each component's smooth daily variation."""
    activity_nt: NonNegative = 0.0
    """The same of its random variation, which forgets itself in 100 s."""

    def steady(self, lat_deg: Floats, lon_deg: Floats, alt_m: float, time_s: Floats) -> Floats:
        """The main field, north, east and down, shape (n, 3)."""
        if self.wmm:
            return main_field(lat_deg, lon_deg, alt_m, time_s)
        dip, bearing = np.radians([self.inclination_deg, self.declination_deg])
        direction = [np.cos(dip) * np.cos(bearing), np.cos(dip) * np.sin(bearing), np.sin(dip)]
        return np.tile(self.total_nt * np.array(direction), (len(time_s), 1))

    def drift(self, seconds: Floats, seed: int) -> Floats:
        return self.drift_nt * undulation(seconds, _DRIFT_PERIODS_S, generator(seed, "drift"))


class Aircraft(Part):
    """A platform whose own field at the sensor is the vector p + M B + E dB/dt."""

    permanent_nt: Vector
    induced: Matrix
    eddy_s: Matrix

    @classmethod
    def random(cls, seed: int = 0, scale: float = 1.0) -> Self:
        """At scale 1, one whose calibration manoeuvres swing the total field by tens of nT."""
        rng = generator(seed, "aircraft")
        return cls(
            permanent_nt=rng.normal(0, 80 * scale, 3).tolist(),
            induced=rng.normal(0, 1.5e-3 * scale, (3, 3)).tolist(),
            eddy_s=rng.normal(0, 4e-4 * scale, (3, 3)).tolist(),
        )

    def field(self, earth_nt: Floats, earth_rate_nt_s: Floats) -> Floats:
        """In body axes, like its arguments; shape (n, 3)."""
        induced = rotate(np.array(self.induced), earth_nt)
        return induced + rotate(np.array(self.eddy_s), earth_rate_nt_s) + self.permanent_nt
