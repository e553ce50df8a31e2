"""Adds simulated targets to real samples."""

from collections.abc import Iterator

import numpy as np

from magwatch.conditioning.intake.validity import is_fill
from magwatch.lab.simulation._base import rotate
from magwatch.lab.simulation._dipoles import Dipoles
from magwatch.lab.simulation._scene import Scene
from magwatch.lab.simulation._sensor import Sensor
from magwatch.lab.simulation._targets import Truth
from magwatch.physics.frames import body_to_world
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import TRIAXIAL, Floats, Samples

_BREAK_SAMPLES = 20
_EARTH_NT = (15_000.0, 80_000.0)


class Injector:
    """Passes the targets of a scene by a recording, block by block.

    The scene gives the sensor, track, targets and seed, and the noise level for ``energy_db``.
    Times count from the first sample. The direction of the Earth's field is the recording's if it
    has bx, by and bz, and otherwise the scene's. Roll and pitch, and yaw less course, are followed
    where they are recorded. Missing and fill values stay as they are.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._dipoles: Dipoles | None = None
        self._start_s = 0.0
        self._break_s = _BREAK_SAMPLES / scene.sensor.rate_hz
        self._spans_s: list[tuple[float, float]] = []
        self._earth_nt = np.zeros(3)

    def add(self, samples: Samples) -> Samples:
        """A copy of the next block with the targets in it."""
        needed = ("time", *self._scene.sensor.channels)
        if len(samples) and not samples.columns.keys() >= set(needed):
            raise InputError(f"adding targets takes the columns {' '.join(needed)}")
        columns = {name: values.copy() for name, values in samples.columns.items()}
        time = samples.column("time")
        stamped = np.flatnonzero(np.isfinite(time))
        breaks = np.flatnonzero(np.abs(np.diff(time[stamped])) > self._break_s) + 1
        for rows in filter(len, np.split(stamped, breaks)):
            for name, added in self._anomalies(samples[rows]):
                columns[name][rows] += added
        return Samples(columns, samples.rejected)

    def truth(self) -> list[Truth]:
        """The passes within the samples seen so far, but for those in breaks of the recording."""
        if self._dipoles is None:
            return []
        passes = {truth for span in self._spans_s for truth in self._dipoles.between(*span)}
        return sorted(passes, key=lambda truth: truth.cpa_s)

    def _anomalies(self, samples: Samples) -> Iterator[tuple[str, Floats]]:
        """What to add to each column of an unbroken stretch."""
        self._dipoles = self._dipoles or self._begin(samples)
        seconds = samples.columns["time"] - self._start_s
        first_s, last_s = seconds.min(), seconds.max()
        if self._spans_s and abs(seconds[0] - self._spans_s[-1][1]) <= self._break_s:
            first_s = self._spans_s.pop()[0]
        self._spans_s.append((first_s, last_s))
        to_body = self._to_body(samples, seconds)
        earth = rotate(to_body, self._earth_nt)
        for sensor in self._sensors(samples):
            anomaly = sensor.anomaly(earth, self._dipoles.field(sensor, seconds, to_body))
            for name, added in zip(sensor.channels, anomaly.T, strict=True):
                column = samples.columns[name]
                unlocked = (column == 0) & sensor.reads_total_field
                yield name, np.where(is_fill(column[:, None]) | unlocked, 0, added)

    def _begin(self, samples: Samples) -> Dipoles:
        scene, track = self._scene, self._scene.track
        time = samples.columns["time"]
        self._start_s = time[0]
        flux = np.column_stack([samples.column(name) for name in TRIAXIAL])
        strength = np.linalg.norm(flux, axis=1)
        sound = (strength > _EARTH_NT[0]) & (strength < _EARTH_NT[1])
        if sound.any() and not scene.sensor.axes:
            to_world = self._to_body(samples, time - time[0]).mT
            self._earth_nt = rotate(to_world, flux)[sound][0]
        else:
            place = np.array([[track.lat_deg], [track.lon_deg]])
            self._earth_nt = scene.earth.steady(place[0], place[1], track.alt_m, time[:1])[0]
        return Dipoles(
            scene.targets,
            sensor=scene.sensor,
            track=track,
            earth_nt=lambda _: self._earth_nt,
            sigma=scene.noise.sigma,
            start_s=self._start_s,
            seed=scene.seed,
        )

    def _sensors(self, samples: Samples) -> list[Sensor]:
        """The scene's sensor, and any other in the recording, which must see the targets too."""
        own = self._scene.sensor
        others = [Sensor(kind="scalar"), Sensor(kind="triaxial")]
        spare = samples.columns.keys() - own.channels
        return [own, *(other for other in others if spare >= set(other.channels))]

    def _to_body(self, samples: Samples, seconds: Floats) -> Floats:
        track = self._scene.track
        crab = samples.column("yaw") - samples.column("course")
        recorded = np.nan_to_num([samples.column("roll"), samples.column("pitch"), crab])
        roll, pitch, yaw = np.radians(recorded)
        if track.platform == "moving":
            yaw = yaw + track.course(seconds)
        return body_to_world(roll, pitch, yaw).mT
