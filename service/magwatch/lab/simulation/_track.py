"""Where the platform is and how it lies, as pure functions of time."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from magwatch.lab.simulation._base import NonNegative, Part, generator, undulation
from magwatch.physics.frames import displace, metres_per_degree
from magwatch.settings import Positive
from magwatch_adapters.samples import Floats

_GRAVITY_MPS2 = 9.81
_AXES = ("roll", "pitch", "yaw")
_SWAY_PERIODS_S = (3.1, 4.7, 7.3, 11.0, 17.0, 29.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class _Change(Part):
    at_s: NonNegative
    duration_s: Positive = 30.0

    def progress(self, seconds: Floats) -> Floats:
        """From 0 to 1, starting and ending gently."""
        phase = self._phase(seconds)
        return np.asarray((phase - np.sin(phase)) / (2 * np.pi))

    def pace(self, seconds: Floats) -> Floats:
        """The derivative of ``progress``."""
        return np.asarray((1 - np.cos(self._phase(seconds))) / self.duration_s)

    def _phase(self, seconds: Floats) -> Floats:
        return 2 * np.pi * np.clip((seconds - self.at_s) / self.duration_s, 0, 1)


class Turn(_Change):
    """A banked turn, positive to starboard."""

    by_deg: float


class SpeedChange(_Change):
    """A gain of speed, or a loss if negative."""

    by_mps: float


class Manoeuvre(_Change):
    """A swing about one axis that leaves the track as it is."""

    axis: Literal["roll", "pitch", "yaw"]
    amplitude_deg: float
    period_s: Positive = 6.0

    def angle_deg(self, seconds: Floats) -> Floats:
        envelope = np.tanh(2 * self.duration_s * self.pace(seconds))
        swing = np.sin(2 * np.pi * (seconds - self.at_s) / self.period_s)
        angle: Floats = self.amplitude_deg * envelope * swing
        return angle


class Track(Part):
    """Level travel. On a fixed platform the sensor faces north and the speed is the targets'."""

    platform: Literal["moving", "fixed"] = "moving"
    speed_mps: Positive = 90.0
    course_deg: float = 90.0
    lat_deg: float = Field(default=43.0, ge=-89, le=89)
    lon_deg: float = Field(default=5.8, ge=-180, le=180)
    alt_m: float = 150.0
    sway_deg: tuple[NonNegative, NonNegative, NonNegative] = (0.0, 0.0, 0.0)
    """Standard deviations of the ceaseless roll, pitch and yaw."""
    turns: tuple[Turn, ...] = ()
    speed_changes: tuple[SpeedChange, ...] = ()
    manoeuvres: tuple[Manoeuvre, ...] = ()

    @classmethod
    def calibration_box(cls, speed_mps: float = 90.0, course_deg: float = 0.0) -> Self:
        """Four legs at right angles, each with rolls, pitches and yaws. It takes 600 s."""
        swings = (("roll", 10.0), ("pitch", 5.0), ("yaw", 5.0))
        manoeuvres = [
            Manoeuvre(at_s=150 * leg + 35 * turn + 3, axis=axis, amplitude_deg=amplitude_deg)
            for leg in range(4)
            for turn, (axis, amplitude_deg) in enumerate(swings)
        ]
        turns = [Turn(at_s=150 * leg + 105, duration_s=45, by_deg=90) for leg in range(4)]
        return cls(
            speed_mps=speed_mps,
            course_deg=course_deg,
            sway_deg=(0.5, 0.3, 0.3),
            turns=tuple(turns),
            manoeuvres=tuple(manoeuvres),
        )

    def speed(self, seconds: Floats) -> Floats:
        """In m/s."""
        gains = (change.by_mps * change.progress(seconds) for change in self.speed_changes)
        return sum(gains, np.full_like(seconds, self.speed_mps))

    def course(self, seconds: Floats) -> Floats:
        """In radians, not wrapped."""
        turned = (turn.by_deg * turn.progress(seconds) for turn in self.turns)
        return np.radians(sum(turned, np.full_like(seconds, self.course_deg)))

    def position(self, seconds: Floats) -> Floats:
        """Metres north, east and down of the start, shape (n, 3)."""
        if self.platform == "fixed":
            return np.zeros((len(seconds), 3))
        changes = (*self.turns, *self.speed_changes)
        if changes:
            ends = [change.at_s + change.duration_s for change in changes]
            knots = np.unique([0.0, *(change.at_s for change in changes), *ends])
            reached = np.cumsum([0, *self._travel(knots[:-1], knots[1:])])
            last = np.maximum(np.searchsorted(knots, seconds) - 1, 0)
            place = reached[last] + self._travel(knots[last], seconds)
        else:
            place = seconds * self.speed_mps * np.exp(1j * np.radians(self.course_deg))
        return np.column_stack([place.real, place.imag, np.zeros(len(seconds))])

    def coordinates(self, position_m: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude in degrees. The map is flat: it is true for some 100 km."""
        north_m, east_m, _ = position_m.T
        lat = np.clip(self.lat_deg + north_m / metres_per_degree(self.lat_deg)[0], -89, 89)
        return lat, displace((lat + self.lat_deg) / 2, self.lon_deg, 0, east_m)[1]

    def attitude(self, seconds: Floats, seed: int) -> Floats:
        """Roll, pitch and yaw in radians, shape (n, 3)."""
        angles = np.zeros((len(seconds), 3))
        if any(self.sway_deg):
            angles += undulation(seconds, _SWAY_PERIODS_S, generator(seed, "sway")) * self.sway_deg
        for manoeuvre in self.manoeuvres:
            angles[:, _AXES.index(manoeuvre.axis)] += manoeuvre.angle_deg(seconds)
        angles = np.radians(angles)
        if self.platform == "moving":
            turning = np.radians(sum(turn.by_deg * turn.pace(seconds) for turn in self.turns))
            angles[:, 0] += np.arctan(self.speed(seconds) * turning / _GRAVITY_MPS2)
            angles[:, 2] += self.course(seconds)
        return angles

    def _travel(self, start_s: Floats, stop_s: Floats) -> np.typing.NDArray[np.complex128]:
        """North + i east between two times with no knot between them, by Gauss's rule."""
        half = (stop_s - start_s) / 2
        seconds = start_s[:, None] + half[:, None] * (_NODES + 1)
        velocity = self.speed(seconds) * np.exp(1j * self.course(seconds))
        return np.asarray(half * (velocity * _WEIGHTS).sum(axis=1))
