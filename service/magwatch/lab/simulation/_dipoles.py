"""Places and sizes the targets along a track, and sums their fields."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from magwatch.lab.simulation._base import generator, rotate
from magwatch.lab.simulation._sensor import Sensor
from magwatch.lab.simulation._targets import Passes, Target, Truth
from magwatch.lab.simulation._track import Track
from magwatch.messages import from_unix
from magwatch.physics.dipole import dipole_field
from magwatch.physics.frames import body_to_world
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Floats

_REACH = 60
"""Time scales from its closest approach at which a target has faded out. The fade starts half
way, where the field is 30,000 times below its peak."""
_PROBE_NT = 0.01
"""Small enough for a total-field sensor to be linear, large enough to survive rounding."""


class Dipoles:
    """The targets of a scene. Only those in reach are kept, so they may be endless.

    ``earth_nt`` gives the Earth's field in world axes at a time from the start, and ``sigma`` is
    the noise on each channel; both serve only to size the targets.
    """

    def __init__(
        self,
        targets: tuple[Target, ...] | Passes,
        *,
        sensor: Sensor,
        track: Track,
        earth_nt: Callable[[float], Floats],
        sigma: float | tuple[float, ...],
        start_s: float,
        seed: int,
    ) -> None:
        self._targets, self._sensor, self._track = targets, sensor, track
        self._earth_nt, self._sigma, self._start_s, self._seed = earth_nt, sigma, start_s, seed
        self._placed = lru_cache(maxsize=1024)(self._place)

    def between(self, start_s: float, stop_s: float) -> list[Truth]:
        """The passes whose closest approach lies between two times, in order."""
        passes = (self._placed(index) for index in self._indices(start_s, stop_s))
        within = (truth for truth in passes if start_s <= truth.cpa_s < stop_s)
        return sorted(within, key=lambda truth: truth.cpa_s)

    def field(self, sensor: Sensor, seconds: Floats, to_body: Floats) -> Floats:
        """The sum of ``sensor.dipole`` over the targets, given rotations from world axes."""
        total = np.zeros((len(seconds), *sensor.dipole(np.ones((0, 3)), np.ones((0, 3))).shape[1:]))
        position = self._track.position(seconds)
        for index in self._indices(seconds.min(), seconds.max(), reach=_REACH):
            truth = self._placed(index)
            away = np.abs(seconds - truth.cpa_s) / (truth.time_scale_s * _REACH)
            near = away < 1
            offset = self._offset(truth, seconds[near], position[near])
            fade = np.sin(np.pi * np.maximum(away[near], 0.5)) ** 2
            moment = np.outer(fade, truth.moment_ned_am2)
            turn = to_body[near]
            total[near] += sensor.dipole(rotate(turn, offset), rotate(turn, moment))
        return total

    def _indices(self, start_s: float, stop_s: float, reach: float = 0) -> range | list[int]:
        """Of the targets that may pass within ``reach`` time scales of a stretch of time."""
        losses = sum(min(change.by_mps, 0) for change in self._track.speed_changes)
        s_per_m = reach / max(self._track.speed_mps + losses, self._track.speed_mps / 10)
        if isinstance(self._targets, Passes):
            margin_s = max(self._targets.range_m) * s_per_m
            return self._targets.indices(start_s - margin_s, stop_s + margin_s)
        return [
            index
            for index, target in enumerate(self._targets)
            if max(start_s - target.cpa_s, target.cpa_s - stop_s) <= target.range_m * s_per_m
        ]

    def _offset(self, truth: Truth, seconds: Floats, position_m: Floats) -> Floats:
        """From the target to the sensor, in world axes."""
        forward, starboard, down = body_to_world(0, 0, np.radians(truth.course_deg)).T
        if self._track.platform == "fixed":
            scales = (seconds - truth.cpa_s) / truth.time_scale_s
            travelled = np.outer(scales * truth.range_m, forward)
        else:
            travelled = position_m - self._track.position(np.array([truth.cpa_s]))
        return np.asarray(travelled - truth.across_track_m * starboard - truth.below_m * down)

    def _place(self, index: int) -> Truth:
        targets, rng = self._targets, generator(self._seed, "target", index)
        target = (
            targets.target(index, self._seed) if isinstance(targets, Passes) else targets[index]
        )
        angle_deg, course_deg = rng.uniform((-90, 0), (90, 360))
        direction = np.array(target.direction or rng.standard_normal(3))
        direction /= np.linalg.norm(direction)
        when = np.array([target.cpa_s])
        if self._track.platform == "moving":
            course_deg = np.degrees(self._track.course(when)[0])
        elif target.course_deg is not None:
            course_deg = target.course_deg
        angle = np.radians(angle_deg if target.angle_deg is None else target.angle_deg)
        across_m, below_m = target.range_m * np.sin(angle), target.range_m * np.cos(angle)
        scale_s = target.range_m / self._track.speed(when)[0]

        step = max(1 / (self._sensor.rate_hz * scale_s), 0.02)
        along_m = target.range_m * step * np.arange(-(12 // step), 12 // step + 1)
        offset = np.column_stack(np.broadcast_arrays(along_m, -across_m, -below_m))
        offset = offset @ body_to_world(0, 0, np.radians(course_deg)).T
        peak_nt, squares = self._unit_response(offset, direction, course_deg, target.cpa_s)
        energy = None
        if np.all(self._sigma):
            samples_per_step = step * scale_s * self._sensor.rate_hz
            energy = np.sum(squares / np.square(self._sigma)) * samples_per_step
        moment = _moment_am2(target, peak_nt, energy)
        return Truth(
            cpa_time=from_unix(self._start_s + target.cpa_s),
            cpa_s=target.cpa_s,
            time_scale_s=scale_s,
            range_m=target.range_m,
            across_track_m=across_m,
            below_m=below_m,
            course_deg=course_deg % 360,
            moment_am2=moment,
            moment_ned_am2=(moment * direction).tolist(),
            peak_nt=moment * peak_nt,
            energy_db=10 * np.log10(moment**2 * energy) if energy else None,
        )

    def _unit_response(
        self, offset_m: Floats, direction: Floats, course_deg: float, cpa_s: float
    ) -> tuple[float, Floats]:
        """The peak, and each channel's sum of squares, for 1 A·m² on a straight, level pass."""
        yaw = np.radians(course_deg) if self._track.platform == "moving" else 0.0
        to_world = body_to_world(0, 0, yaw)
        peak_nt = np.linalg.norm(dipole_field(offset_m, direction), axis=1).max()
        probe_am2 = _PROBE_NT / peak_nt
        moment, earth = (
            np.broadcast_to(vector @ to_world, offset_m.shape)
            for vector in (probe_am2 * direction, self._earth_nt(cpa_s))
        )
        dipole = self._sensor.dipole(offset_m @ to_world, moment)
        signal = self._sensor.anomaly(earth, dipole) / probe_am2
        if self._sensor.reads_total_field:
            peak_nt = np.abs(signal).max()
        return float(peak_nt), np.square(signal).sum(axis=0)


def _moment_am2(target: Target, unit_peak_nt: float, unit_energy: float | None) -> float:
    if target.moment_am2 is not None:
        return target.moment_am2
    if target.peak_nt is not None and unit_peak_nt:
        return target.peak_nt / unit_peak_nt
    if target.energy_db is not None and unit_energy:
        return float(np.sqrt(10 ** (target.energy_db / 10) / unit_energy))
    raise InputError(
        f"the target at {target.cpa_s:g} s cannot be sized: "
        "that takes a signal the sensor can see and, for energy_db, a known noise level"
    )
