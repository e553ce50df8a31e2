"""Targets as they are asked for, and as they turn out."""

from typing import Self

import numpy as np
from pydantic import field_validator, model_validator

from magwatch.lab.simulation._base import NonNegative, Part, generator
from magwatch.messages import Position, Time
from magwatch.settings import Positive, Vector


class _Sized(Part):
    moment_am2: Positive | None = None
    peak_nt: Positive | None = None
    """The largest anomaly: in the total field if the sensor reads that, else the vector's."""
    energy_db: float | None = None
    """Σs²/σ² over all samples and channels, with σ each channel's standard deviation."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if [self.moment_am2, self.peak_nt, self.energy_db].count(None) != 2:
            raise ValueError("give exactly one of moment_am2, peak_nt and energy_db")
        return self


class Target(_Sized):
    """One dipole. What is left as None is drawn at random from the scene's seed."""

    cpa_s: float
    """The time of closest approach, from the first sample."""
    range_m: Positive
    angle_deg: float | None = None
    """Where it lies around the track: 0 straight below, 90 to starboard. Drawn within ±90."""
    direction: Vector | None = None
    """Of its moment: north, east, down."""
    course_deg: float | None = None
    """On a fixed platform, the course of the sensor as the target sees it."""

    @field_validator("direction")
    @classmethod
    def _check_direction(cls, direction: Vector | None) -> Vector | None:
        if direction is not None and not any(direction):
            raise ValueError("must not be zero")
        return direction


class Passes(_Sized):
    """Random targets of one size, one after another for as long as the scene lasts."""

    first_s: NonNegative
    every_s: Positive
    """Each pass is late by up to a fifth of this, so that none keeps step with the detector."""
    range_m: tuple[Positive, Positive]
    """Drawn evenly in the logarithm."""

    def target(self, index: int, seed: int) -> Target:
        late, far = generator(seed, "passes", index).random(2)
        return Target(
            cpa_s=self.first_s + (index + late / 5) * self.every_s,
            range_m=self.range_m[0] * (self.range_m[1] / self.range_m[0]) ** far,
            moment_am2=self.moment_am2,
            peak_nt=self.peak_nt,
            energy_db=self.energy_db,
        )

    def indices(self, start_s: float, stop_s: float) -> range:
        """Of every pass that may lie between two times."""
        first, last = np.floor((np.array([start_s, stop_s]) - self.first_s) / self.every_s)
        return range(max(int(first), 0), int(last) + 1)


class Truth(Part):
    """One pass as it was simulated, under the names that an alarm uses."""

    cpa_time: Time
    cpa_s: float
    time_scale_s: float
    range_m: float
    across_track_m: float
    below_m: float
    course_deg: float
    moment_am2: float
    moment_ned_am2: Vector
    peak_nt: float
    energy_db: float | None
    """None where the noise level is unknown or zero."""
    sensor_position: Position | None = None
    target_position: Position | None = None
