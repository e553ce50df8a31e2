"""Navigation columns, filled in between fixes."""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import hold
from magwatch.physics.frames import body_to_world, displace
from magwatch_adapters.samples import NAVIGATION, Floats, Samples

_FIX_LASTS_S = 30.0
_LIMITS = np.array([90, 360, 1e5, 1e4, 720, 360, 360, 720])


@dataclass(frozen=True)
class Pose:
    """Where the platform is at each sample. Angles are in radians, but for lat and lon."""

    lat: Floats
    lon: Floats
    alt: Floats
    speed: Floats
    course: Floats
    roll: Floats
    pitch: Floats
    yaw: Floats

    def rotation(self) -> Floats | None:
        """From body to world axes; without a yaw, to level axes along the track."""
        attitude = np.array([self.roll, self.pitch, self.yaw])
        return None if np.isnan(attitude).all() else body_to_world(*np.nan_to_num(attitude))

    def heading(self) -> Floats:
        """The direction of the track in the frame that ``rotation`` leads to."""
        direction = np.where(np.isnan(self.course), self.yaw, self.course)
        return np.where(np.isnan(self.yaw), 0.0, direction)


class Navigation:
    """Holds the last of each value, and moves the position on by dead reckoning.

    Position, speed and course lapse when fixes stop. Attitude is held, since forgetting it would
    swing the Earth's field between the axes.
    """

    def __init__(self) -> None:
        self._values = np.full(len(NAVIGATION), np.nan)
        self._times = np.full(len(NAVIGATION) + 1, np.nan)
        self._heard = False

    def __call__(self, samples: Samples, time: Floats) -> Pose:
        self._heard = self._heard or any(name in samples.columns for name in NAVIGATION)
        if not self._heard:
            return Pose(*np.full((len(NAVIGATION), len(time)), np.nan))
        given = np.column_stack([samples.column(name) for name in NAVIGATION])
        given[~(np.abs(given) <= _LIMITS)] = np.nan
        given[(given[:, 0] == 0) & (given[:, 1] == 0), :2] = np.nan  # Loggers' way to say "no fix".
        values = hold(given, self._values)
        previous = np.concatenate([self._values[None, :2], values[:-1, :2]])
        news = np.column_stack([~np.isnan(given), (values[:, :2] != previous).any(axis=1)])
        times = hold(np.where(news, time[:, None], np.nan), self._times)
        self._values, self._times = values[-1].copy(), times[-1]
        age = np.abs(time[:, None] - times)
        values[:, :5][age[:, :5] > _FIX_LASTS_S] = np.nan
        lat, lon, alt, speed = values[:, :4].T
        course, roll, pitch, yaw = np.radians(values[:, 4:]).T
        run = speed * age[:, -1].clip(max=_FIX_LASTS_S)
        north, east = np.nan_to_num([run * np.cos(course), run * np.sin(course)])
        return Pose(*displace(lat, lon, north, east), alt, speed, course, roll, pitch, yaw)
