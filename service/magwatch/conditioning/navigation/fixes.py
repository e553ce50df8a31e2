"""Navigation columns, held from one reading to the next."""

from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import hold
from magwatch.physics.frames import body_to_world, displace
from magwatch_adapters.samples import NAVIGATION_AND_AGL, Floats, Samples

FIX_LASTS_S = 30.0
_LIMITS = np.array([90, 360, 1e5, 1e4, 720, 360, 360, 720, 1e5])
_LAPSES = ~np.isin(NAVIGATION_AND_AGL, ("roll", "pitch", "yaw"))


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
    agl: Floats
    age_s: Floats
    """Since the position last changed."""

    def reckoned(self) -> tuple[Floats, Floats]:
        """Latitude and longitude, moved on from the last fix at the given speed and course."""
        run = np.nan_to_num(
            self.speed * self.age_s.clip(max=FIX_LASTS_S) * np.exp(1j * self.course)
        )
        return displace(self.lat, self.lon, run.real, run.imag)

    def rotation(self) -> Floats | None:
        """From body to world axes; without a yaw, to level axes along the track."""
        attitude = np.array([self.roll, self.pitch, self.yaw])
        return None if np.isnan(attitude).all() else body_to_world(*np.nan_to_num(attitude))

    def heading(self) -> Floats:
        """The direction of the track in the frame that ``rotation`` leads to."""
        direction = np.where(np.isnan(self.course), self.yaw, self.course)
        return np.where(np.isnan(self.yaw), 0.0, direction)


class Navigation:
    """Holds the last of each value until it lapses.

    Attitude does not lapse, since forgetting it would swing the Earth's field between the axes.
    """

    def __init__(self) -> None:
        self._values = np.full(len(_LIMITS), np.nan)
        self._times = np.full(len(_LIMITS) + 1, np.nan)
        self._heard = False

    def __call__(self, samples: Samples, time: Floats) -> Pose:
        self._heard = self._heard or any(name in samples.columns for name in NAVIGATION_AND_AGL)
        if not self._heard:
            return Pose(*np.full((len(_LIMITS) + 1, len(time)), np.nan))
        given = np.column_stack([samples.column(name) for name in NAVIGATION_AND_AGL])
        given[~(np.abs(given) <= _LIMITS)] = np.nan
        given[(given[:, 0] == 0) & (given[:, 1] == 0), :5] = np.nan  # Loggers' way to say "no fix".
        values = hold(given, self._values)
        previous = np.concatenate([self._values[None, :2], values[:-1, :2]])
        news = np.column_stack([~np.isnan(given), (values[:, :2] != previous).any(axis=1)])
        times = hold(np.where(news, time[:, None], np.nan), self._times)
        self._values, self._times = values[-1].copy(), times[-1]
        age = np.abs(time[:, None] - times)
        values[(age[:, :-1] > FIX_LASTS_S) & _LAPSES] = np.nan
        values[:, 1] -= 360 * (values[:, 1] > 180)
        values[:, 4:8] = np.radians(values[:, 4:8])
        return Pose(*np.column_stack([values, age[:, -1]]).T)
