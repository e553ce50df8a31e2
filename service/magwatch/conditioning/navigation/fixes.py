"""Navigation columns, held from one reading to the next."""

from typing import NamedTuple

import numpy as np

from magwatch.conditioning.rows import latest
from magwatch.physics.frames import body_to_world
from magwatch_adapters.samples import NAVIGATION_AND_AGL, Floats, Samples

FIX_LASTS_S = 30.0
_LIMITS = np.array([90, 360, 1e5, 1e4, 720, 360, 360, 720, 1e5])
_LASTS_S = np.where(np.isin(NAVIGATION_AND_AGL, ("roll", "pitch", "yaw")), np.inf, FIX_LASTS_S)
_COLUMNS = np.arange(len(_LIMITS))


class Pose(NamedTuple):
    """Where the platform is at each sample. Angles are in radians, but for lat and lon."""

    lat: Floats
    lon: Floats
    alt: Floats
    speed: Floats
    course: Floats
    roll: Floats
    pitch: Floats
    yaw: Floats
    agl: Floats

    def rotation(self) -> Floats | None:
        """From body to world axes; without a yaw, to level axes along the track."""
        unknown = np.isnan(attitude := np.array([self.roll, self.pitch, self.yaw]))
        return None if unknown.all() else body_to_world(*np.where(unknown, 0, attitude))

    def heading(self) -> Floats:
        """The direction of the track in the frame that ``rotation`` leads to."""
        direction = np.where(np.isnan(self.course), self.yaw, self.course)
        return np.where(np.isnan(self.yaw), 0.0, direction)


class Navigation:
    """Holds the last of each value until it lapses.

    Attitude does not lapse, since forgetting it would swing the Earth's field between the axes.
    """

    def __init__(self) -> None:
        self._values, self._times = np.full((2, len(_LIMITS)), np.nan)
        self.heard = False

    def __call__(self, samples: Samples, time: Floats) -> Pose:
        self.heard = self.heard or not samples.columns.keys().isdisjoint(NAVIGATION_AND_AGL)
        if not self.heard:
            return Pose(*[np.full(len(time), np.nan)] * len(_LIMITS))
        table = np.empty((1 + len(time), len(_LIMITS)))
        table[0], given = self._values, table[1:]
        for at, name in enumerate(NAVIGATION_AND_AGL):
            given[:, at] = samples.columns.get(name, np.nan)
        given[np.abs(given) > _LIMITS] = np.nan
        given[(given[:, 0] == 0) & (given[:, 1] == 0), :5] = np.nan  # Loggers' way to say "no fix".
        given[np.isnan(given[:, 0] + given[:, 1]), :2] = np.nan
        newest = np.maximum(latest(~np.isnan(table))[1:], 0)
        values = table[newest, _COLUMNS]
        times = np.where(newest, time[newest - 1], self._times)
        self._values, self._times = values[-1].copy(), times[-1]
        values[np.abs(time[:, None] - times) > _LASTS_S] = np.nan
        values[:, 1] -= 360 * (values[:, 1] > 180)
        values[:, 4:8] *= np.pi / 180
        return Pose(*values.T)
