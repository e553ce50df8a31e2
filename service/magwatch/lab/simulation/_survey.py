"""A survey of parallel lines with a total-field sensor and a GPS."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, Field, NonNegativeInt, model_validator

from magwatch.lab.simulation._background import Earth
from magwatch.lab.simulation._base import NonNegative, Part, generator, undulation
from magwatch.lab.simulation._ground import Buried, Geology, TrueObject
from magwatch.lab.simulation._route import Places, Route, Stop, Taxi, ease
from magwatch.lab.simulation._track import Track
from magwatch.messages import Position
from magwatch.physics.dipole import dipole_field
from magwatch.settings import DetectorSettings, Positive
from magwatch_adapters.samples import Floats, Samples

Preset = Literal["boat", "drone", "aircraft"]

PRESETS: dict[Preset, dict[str, Any]] = {
    "boat": {},
    "drone": {
        "speed_mps": 5,
        "rate_hz": 50,
        "lines": 30,
        "line_m": 160,
        "spacing_m": 3,
        "below_m": (3, 4),
        "moment_am2": (1.5, 20),
        "range_m": (2, 8),
        "geology": Geology(rms_nt=15, depth_m=15),
        "heading_error_nt": 2,
        "noise_nt": 0.08,
        "position_error_m": 0.05,
    },
    "aircraft": {
        "speed_mps": 60,
        "lines": 14,
        "line_m": 12_000,
        "spacing_m": 150,
        "below_m": (80, 105),
        "moment_am2": (1e4, 2e5),
        "range_m": (60, 300),
        "geology": Geology(rms_nt=60, depth_m=500),
        "heading_error_nt": 2,
        "noise_nt": 0.02,
        "position_error_m": 1,
    },
}

_POSITION_DRIFT_S = (130.0, 210.0, 340.0, 550.0)
_JITTER = 1 / 20
_MOST_SAMPLES = 5_000_000
"""A survey is made whole, at about 250 bytes a sample."""
_SWELL_WAVES = 48
_SWELL_BANDWIDTH = 0.12


@dataclass(frozen=True)
class SensorPath:
    """Where the sensor truly was at each sample."""

    time: Floats
    lat: Floats
    lon: Floats
    along_m: Floats
    across_m: Floats
    line: NDArray[np.intp]
    """Counted from 0; −1 in a turn, and before the first line."""


class Survey(Part):
    """All that decides a survey's recording. The defaults are those of the boat.

    >>> survey = Survey.preset("drone", seed=3, lines=6, objects=4)
    >>> samples, objects, settings = survey.samples(), survey.truth(), survey.settings()
    """

    version: Literal[1] = 1
    seed: int = Field(default=0, ge=0)
    start: AwareDatetime = datetime(2026, 1, 1, tzinfo=UTC)
    lat_deg: float = Field(default=43.0, ge=-89, le=89)
    lon_deg: float = Field(default=5.8, ge=-180, le=180)
    """Where the first line starts."""
    course_deg: float = 20.0
    """Of the first line. The others lie to its starboard."""
    speed_mps: Positive = 2.0
    rate_hz: Positive = 10.0
    lines: int = Field(default=16, ge=1)
    line_m: Positive = 600.0
    spacing_m: Positive = 8.0
    wander: NonNegative = 0.04
    """The standard deviation from the line, in spacings."""
    wander_wavelength: Positive = 17.0
    """The shortest, in spacings."""
    turns_cut: bool = False
    """Leaves out the samples taken off the lines."""
    stops: tuple[Stop, ...] = ()
    taxi: Taxi | None = None

    objects: NonNegativeInt | tuple[Buried, ...] = 24
    """So many dipoles anywhere between the outer lines and their ends, or these objects."""
    below_m: tuple[Positive, Positive] = (5.0, 6.5)
    moment_am2: tuple[Positive, Positive] = (3.0, 60.0)
    """Drawn evenly in the logarithm."""
    pipeline: bool = False
    """Adds one that crosses every line at a slant."""
    wreck: bool = False
    """Adds one, five depths long."""
    range_m: tuple[Positive, Positive] = (4.0, 16.0)
    """What a detector should search."""

    earth: Earth = Earth(drift_nt=3.0)
    geology: Geology = Geology(rms_nt=15, depth_m=25)
    heading_error_nt: NonNegative = 1.0
    """The amplitude of a cosine of the sensor's heading."""
    noise_nt: NonNegative = 0.03
    swell_nt: NonNegative = 0.0
    """The standard deviation of the field of sea waves."""
    swell_period_s: Positive = 8.0

    position_error_m: NonNegative = 0.3
    """The standard deviation of each coordinate's drift. Its jitter is a twentieth of that."""
    fix_rate_hz: Positive | None = None
    """None for a fix with every sample."""
    between_fixes: Literal["blank", "held"] = "blank"
    layback_m: NonNegative = 0.0
    """How far the sensor trails the antenna, whose positions the samples carry."""
    corner_cutting: float = Field(default=0.15, ge=0, le=1)
    """At 0 a towed sensor keeps to the boat's path; at 1 it heads straight for the boat."""
    agl: bool = False
    """Adds a column agl: the height above the shallowest objects."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if not 2 <= self._longest_s * self.rate_hz <= _MOST_SAMPLES:
            raise ValueError(f"a survey must have from 2 to {_MOST_SAMPLES:,} samples")
        return self

    @classmethod
    def preset(cls, name: Preset, **changes: Any) -> Self:
        """A boat's, a drone's or an aircraft's survey, with any of its fields changed."""
        return cls.model_validate({**PRESETS[name], **changes})

    def settings(self, **others: Any) -> DetectorSettings:
        """Settings for a detector on this survey. They leave the speed to the positions."""
        known = {"range_m": self.range_m, "layback_m": self.layback_m}
        return DetectorSettings.model_validate({**known, **others})

    def samples(self) -> Samples:
        """The whole recording: time, f, lat and lon."""
        seconds, run_m = self._progress()
        lift_m = sum((stop.lift_m * stop.excursion(seconds) for stop in self.stops), 0 * seconds)
        columns = {"time": self.start.timestamp() + seconds}
        columns["f"] = self._total_field(seconds, run_m, lift_m)
        columns["lat"], columns["lon"] = self._fixes(seconds, run_m)
        if self.agl:
            columns["agl"] = self.below_m[0] + lift_m
        return Samples(columns)[self._recorded(run_m)]

    def path(self) -> SensorPath:
        """The sensor's true place at each of the samples."""
        seconds, run_m = self._progress()
        kept = self._recorded(run_m)
        places = self._sensor(run_m)[kept]
        line = self._route.line(run_m[kept] - self.layback_m)
        time = self.start.timestamp() + seconds[kept]
        return SensorPath(time, *self._coordinates(places), places.real, places.imag, line)

    def truth(self) -> list[TrueObject]:
        """The dipoles, then the wreck, then the pipeline."""
        found = []
        for buried in self._buried():
            lats, lons = (values.tolist() for values in self._coordinates(buried.outline))
            first, last = (Position(lat=lats[end], lon=lons[end]) for end in (1, 2))
            shared = buried.model_dump(include=set(TrueObject.model_fields))
            ends = None if buried.shape == "point" else (first, last)
            found.append(TrueObject(lat=lats[0], lon=lons[0], ends=ends, **shared))
        return found

    @property
    def _route(self) -> Route:
        wander_m, wavelength_m = (
            self.wander * self.spacing_m,
            self.wander_wavelength * self.spacing_m,
        )
        return Route(self.lines, self.line_m, self.spacing_m, wander_m, wavelength_m, self.seed)

    @property
    def _taxi_s(self) -> float:
        return self.taxi.duration_s + self.taxi.ramp_s if self.taxi else 0.0

    @property
    def _longest_s(self) -> float:
        waits_s = sum(stop.duration_s + 2 * stop.ramp_s for stop in self.stops)
        return self._route.length_m / self.speed_mps + self._taxi_s + waits_s

    def _progress(self) -> tuple[Floats, Floats]:
        """The time of each sample, and how far the platform then is from the first line's start."""
        seconds = np.arange(int(self._longest_s * self.rate_hz) + 1) / self.rate_hz
        speed = np.full(len(seconds), self.speed_mps)
        if self.taxi:
            slow = 1 - ease((seconds - self.taxi.duration_s) / self.taxi.ramp_s)
            speed += slow * (self.taxi.speed_mps - self.speed_mps)
        for stop in self.stops:
            speed *= stop.throttle(seconds)
        run_m = (np.cumsum(speed) - speed[0]) / self.rate_hz
        run_m -= np.interp(self._taxi_s, seconds, run_m)
        under_way = run_m < self._route.length_m
        return seconds[under_way], run_m[under_way] + self.layback_m

    def _recorded(self, run_m: Floats) -> NDArray[np.bool_]:
        return (self._route.line(run_m - self.layback_m) >= 0) | (not self.turns_cut)

    def _sensor(self, run_m: Floats) -> Places:
        return self._route.towed(run_m, self.layback_m, self.corner_cutting)

    def _world(self, places: Places, down_m: Floats | float = 0.0) -> Floats:
        """North, east and down, shape (n, 3)."""
        turned = places * np.exp(1j * np.radians(self.course_deg))
        return np.column_stack(np.broadcast_arrays(turned.real, turned.imag, down_m))

    def _coordinates(self, places: Places) -> tuple[Floats, Floats]:
        return Track(lat_deg=self.lat_deg, lon_deg=self.lon_deg).coordinates(self._world(places))

    def _buried(self) -> list[Buried]:
        width_m, depth_m = (self.lines - 1) * self.spacing_m, self.below_m[1]
        objects = self.objects
        buried = list(objects if isinstance(objects, tuple) else map(self._drawn, range(objects)))
        middle = {"across_m": width_m / 2, "below_m": depth_m}
        if self.wreck:
            size = {"length_m": 5 * depth_m, "moment_am2": 20 * self.moment_am2[1]}
            buried.append(
                Buried(along_m=0.3 * self.line_m, shape="extended", bearing_deg=35, **middle | size)
            )
        if self.pipeline:
            length_m = 1.1 * width_m + 16 * depth_m
            size = {"length_m": length_m, "moment_am2": self.moment_am2[1] * length_m / depth_m / 2}
            buried.append(
                Buried(along_m=0.7 * self.line_m, shape="linear", bearing_deg=70, **middle | size)
            )
        return buried

    def _drawn(self, index: int) -> Buried:
        along, across, deep, large = generator(self.seed, "object", index).random(4)
        (shallow_m, deep_m), (least, most) = self.below_m, self.moment_am2
        return Buried(
            along_m=along * self.line_m,
            across_m=across * (self.lines - 1) * self.spacing_m,
            below_m=shallow_m + deep * (deep_m - shallow_m),
            moment_am2=least * (most / least) ** large,
        )

    def _total_field(self, seconds: Floats, run_m: Floats, lift_m: Floats) -> Floats:
        places = self._sensor(run_m)
        time = self.start.timestamp() + seconds
        field = self.earth.steady(*self._coordinates(places), 0.0, time)
        along_field = field[0] / np.linalg.norm(field[0])
        field += self.earth.drift(seconds, self.seed)
        sensor_m = self._world(places, -lift_m)
        for index, buried in enumerate(self._buried()):
            sources, moments = buried.dipoles(along_field, generator(self.seed, "moment", index))
            for source_m, moment in zip(self._world(sources, buried.below_m), moments, strict=True):
                field += dipole_field(sensor_m - source_m, moment)
        total: Floats = np.linalg.norm(field, axis=1)
        total += self.geology.field(places, lift_m, self.line_m, generator(self.seed, "geology"))
        total += self._heading_error(seconds, run_m) + self._swell(seconds)
        return total + generator(self.seed, "noise").normal(0, self.noise_nt, len(total))

    def _heading_error(self, seconds: Floats, run_m: Floats) -> Floats:
        step_m = self.spacing_m / 100
        heading = np.angle(self._sensor(run_m + step_m) - self._sensor(run_m - step_m))
        for stop in self.stops:
            heading += np.radians(stop.swing_deg) * stop.excursion(seconds)
        worst = generator(self.seed, "heading").uniform(0, 2 * np.pi)
        return np.asarray(self.heading_error_nt * np.cos(heading - worst))

    def _swell(self, seconds: Floats) -> Floats:
        rng, total = generator(self.seed, "swell"), np.zeros(len(seconds))
        for _ in range(_SWELL_WAVES if self.swell_nt else 0):
            rate = 2 * np.pi / self.swell_period_s * rng.normal(1, _SWELL_BANDWIDTH)
            total += np.cos(rate * seconds + rng.uniform(0, 2 * np.pi))
        return np.asarray(self.swell_nt * np.sqrt(2 / _SWELL_WAVES) * total)

    def _fixes(self, seconds: Floats, run_m: Floats) -> tuple[Floats, Floats]:
        rng = generator(self.seed, "fixes")
        error = undulation(seconds, _POSITION_DRIFT_S, rng)[:, :2]
        error += rng.normal(0, _JITTER, error.shape)
        places = self._route.place(run_m) + self.position_error_m * (error @ [1, 1j])
        lat, lon = self._coordinates(places)
        if self.fix_rate_hz is None:
            return lat, lon
        epochs = np.floor(seconds * self.fix_rate_hz + 1e-9)
        newest = np.searchsorted(epochs, epochs)
        known = (newest == np.arange(len(newest))) | (self.between_fixes == "held")
        return np.where(known, lat[newest], np.nan), np.where(known, lon[newest], np.nan)
