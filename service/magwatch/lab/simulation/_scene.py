"""A whole simulated recording, described by a scene and made block by block."""

import itertools
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime, Field, model_validator

from magwatch.lab.simulation._background import Aircraft, Earth
from magwatch.lab.simulation._base import NonNegative, Part, generator, rotate
from magwatch.lab.simulation._dipoles import Dipoles
from magwatch.lab.simulation._glitches import Glitch, spoil
from magwatch.lab.simulation._noise import Autoregression, Noise
from magwatch.lab.simulation._sensor import Sensor
from magwatch.lab.simulation._targets import Passes, Target, Truth
from magwatch.lab.simulation._track import Track
from magwatch.messages import Position
from magwatch.physics.frames import body_to_world, displace
from magwatch.settings import DetectorSettings, Positive
from magwatch_adapters.samples import REFERENCE_PREFIX, TRIAXIAL, Floats, Samples

_ACTIVITY_MEMORY_S = 100.0
_INSTANT_S = 1e-3


class Navigation(Part):
    """Adds lat, lon, alt, speed and course to the samples, and roll, pitch and yaw."""

    attitude: bool = True
    attitude_error_deg: NonNegative = 0.0
    """The standard deviation of the error in each reported angle."""
    attitude_error_s: NonNegative = 0.0
    """How long that error takes to forget itself. 0 makes it white."""


class Scene(Part):
    """All that decides a recording. The same scene always gives the same samples."""

    version: Literal[1] = 1
    duration_s: Positive | None = 1200.0
    """None for a scene without end."""
    start: AwareDatetime = datetime(2026, 1, 1, tzinfo=UTC)
    seed: int = Field(default=0, ge=0)
    sensor: Sensor = Sensor()
    track: Track = Track()
    earth: Earth = Earth()
    noise: Noise = Noise()
    targets: tuple[Target, ...] | Passes = ()
    glitches: tuple[Glitch, ...] = ()
    navigation: Navigation | None = None
    aircraft: Aircraft | None = None
    reference: bool = False
    """Adds a distant, still sensor with noise of its own, facing north."""

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        channels = self.sensor.channels
        if np.size(self.noise.sigma) not in (1, len(channels)):
            raise ValueError(f"noise.sigma needs one level, or one each for {' '.join(channels)}")
        if self.reference and self.sensor.kind not in ("scalar", "triaxial"):
            raise ValueError("only a scalar or triaxial sensor can have a reference")
        changes = self.track.speed_changes
        ends_s = np.array([change.at_s + change.duration_s for change in changes])
        if (self.track.speed(ends_s) <= 0).any():
            raise ValueError("track.speed_changes bring the platform to a halt")
        return self

    def blocks(self, rows: int = 10_000) -> Iterator[Samples]:
        """The samples, ``rows`` at a time less those lost in gaps. Memory stays flat."""
        recorder = _Recorder(self)
        count = np.inf if self.duration_s is None else round(self.duration_s * self.sensor.rate_hz)
        for first in itertools.count(0, rows):
            if first >= count:
                return
            yield recorder.record(np.arange(first, int(min(first + rows, count))))

    def samples(self) -> Samples:
        """The whole recording as one block."""
        if self.duration_s is None:
            raise ValueError("a scene without end can only be read in blocks")
        return Samples.concatenate(self.blocks())

    def truth(self, until_s: float | None = None) -> list[Truth]:
        """The passes up to ``until_s`` or the end, in order."""
        until_s = self.duration_s if until_s is None else until_s
        if until_s is None:
            raise ValueError("a scene without end needs until_s")
        return [_located(truth, self.track) for truth in _dipoles(self).between(0, until_s)]

    def settings(self, range_m: tuple[float, float], **others: Any) -> DetectorSettings:
        """Settings for a detector that watches this scene's sensor."""
        sensor = self.sensor
        known = {
            "kind": sensor.kind,
            "platform": self.track.platform,
            "speed_mps": self.track.speed_mps,
            "axes": sensor.axes,
            "positions_m": sensor.positions_m,
            "baseline_m": sensor.baseline_m if sensor.kind == "gradiometer" else None,
        }
        return DetectorSettings.model_validate({**known, "range_m": range_m, **others})


class _Recorder:
    """Holds the random processes of one run through a scene."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._dipoles = _dipoles(scene)
        channels = len(scene.sensor.channels)
        self._mixing = scene.noise.mixing(channels)
        self._noise = Autoregression(scene.noise.ar, channels, generator(scene.seed, "noise"))
        self._reference_noise = Autoregression(
            scene.noise.ar, channels, generator(scene.seed, "reference")
        )
        self._fluxgate_noise = self._fading("fluxgate noise", 0)
        self._activity = self._fading("activity", _ACTIVITY_MEMORY_S)
        error_s = scene.navigation.attitude_error_s if scene.navigation else 0
        self._attitude_error = self._fading("attitude", error_s)

    def record(self, rows: NDArray[np.intp]) -> Samples:
        """The samples with these row numbers, which follow those of the last call."""
        scene, sensor = self._scene, self._scene.sensor
        seconds = rows / sensor.rate_hz
        variation = scene.earth.drift(seconds, scene.seed)
        if scene.earth.activity_nt:
            variation += scene.earth.activity_nt * self._activity.draw(len(rows))
        earth = _steady_earth(scene, seconds) + variation
        to_body = self._to_body(seconds)
        ambient = rotate(to_body, earth)
        if scene.aircraft:
            turning = self._to_body(seconds + _INSTANT_S) - self._to_body(seconds - _INSTANT_S)
            ambient += scene.aircraft.field(ambient, rotate(turning, earth) / (2 * _INSTANT_S))
        dipoles = self._dipoles.field(sensor, seconds, to_body)
        readings = sensor.read(ambient, dipoles) + rotate(self._mixing, self._noise.draw(len(rows)))
        readings += scene.noise.hum * np.sin(2 * np.pi * scene.noise.hum_hz * seconds + 1)[:, None]
        arrives = spoil(readings, rows, sensor.rate_hz, scene.glitches)

        columns = {"time": scene.start.timestamp() + seconds, **_named(sensor.channels, readings)}
        if sensor.fluxgate:
            flux = sensor.fluxgate.distort(ambient + dipoles[:, 0], seconds, scene.seed)
            flux += sensor.fluxgate.noise_nt * self._fluxgate_noise.draw(len(rows))
            columns |= _named(TRIAXIAL, flux)
        if scene.reference:
            distant = sensor.read(_steady_earth(scene, np.zeros(1)) + variation)
            distant += rotate(self._mixing, self._reference_noise.draw(len(rows)))
            columns |= _named(tuple(REFERENCE_PREFIX + name for name in sensor.channels), distant)
        if scene.navigation:
            columns |= self._navigate(scene.navigation, seconds)
        return Samples(columns)[arrives]

    def _navigate(self, navigation: Navigation, seconds: Floats) -> dict[str, Floats]:
        track = self._scene.track
        lat, lon = track.coordinates(track.position(seconds))
        columns = {"lat": lat, "lon": lon, "alt": np.full(len(seconds), track.alt_m)}
        if track.platform == "moving":
            columns["speed"] = track.speed(seconds)
            columns["course"] = np.degrees(track.course(seconds)) % 360
        if navigation.attitude:
            angles = np.degrees(track.attitude(seconds, self._scene.seed))
            angles += navigation.attitude_error_deg * self._attitude_error.draw(len(seconds))
            angles[:, 2] %= 360
            columns |= _named(("roll", "pitch", "yaw"), angles)
        return columns

    def _to_body(self, seconds: Floats) -> Floats:
        return body_to_world(*self._scene.track.attitude(seconds, self._scene.seed).T).mT

    def _fading(self, purpose: str, memory_s: float) -> Autoregression:
        ar = [np.exp(-1 / (memory_s * self._scene.sensor.rate_hz))] if memory_s else []
        return Autoregression(ar, 3, generator(self._scene.seed, purpose))


def _named(names: tuple[str, ...], values: Floats) -> dict[str, Floats]:
    return dict(zip(names, values.T, strict=True))


def _steady_earth(scene: Scene, seconds: Floats) -> Floats:
    lat, lon = scene.track.coordinates(scene.track.position(seconds))
    return scene.earth.steady(lat, lon, scene.track.alt_m, scene.start.timestamp() + seconds)


def _dipoles(scene: Scene) -> Dipoles:
    return Dipoles(
        scene.targets,
        sensor=scene.sensor,
        track=scene.track,
        earth_nt=lambda seconds: _steady_earth(scene, np.array([seconds]))[0],
        sigma=scene.noise.sigma,
        start_s=scene.start.timestamp(),
        seed=scene.seed,
    )


def _located(truth: Truth, track: Track) -> Truth:
    (lat,), (lon,) = track.coordinates(track.position(np.array([truth.cpa_s])))
    course, across_m = np.radians(truth.course_deg), truth.across_track_m
    there = displace(lat, lon, -across_m * np.sin(course), across_m * np.cos(course))
    positions = {
        "sensor_position": Position(lat=lat, lon=lon),
        "target_position": Position(lat=float(there[0]), lon=float(there[1])),
    }
    return truth.model_copy(update=positions)
