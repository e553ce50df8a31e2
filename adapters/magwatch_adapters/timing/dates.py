"""Dates for instruments that send none, or the wrong one."""

import numpy as np

from magwatch_adapters.samples import Floats, Samples

DAY_S = 86400.0
GPS_ERA_S = 1024 * 7 * DAY_S
_UNDATED_S = 366 * DAY_S
"""Records without dates are placed in 1970."""
_LONGEST_RECORDING_S = 100 * DAY_S


class Calendar:
    """Turns ``time_of_day`` and ``time_of_year`` into ``time``.

    Each stamp takes the day or year that puts it nearest to the stamp before it, so midnight and
    New Year pass unnoticed whether or not the host agrees on when they are.
    """

    def __init__(self) -> None:
        self._lead_s = 0.0
        """The last stamp minus the ``near_s`` that came with it."""

    def date(self, samples: Samples, near_s: float) -> Samples:
        """``near_s`` is the host's time, or for a recording any fixed time near its start."""
        columns = dict(samples.columns)
        of_day, of_year = columns.pop("time_of_day", None), columns.pop("time_of_year", None)
        if of_day is None and of_year is None:
            return samples
        time, expected_s = samples.column("time"), near_s + self._lead_s
        if of_year is not None:
            time = np.where(np.isnan(time), _in_nearest_year(of_year, expected_s), time)
        if of_day is not None:
            time = _fill_from_day(time, of_day, expected_s)
        known = time[np.isfinite(time)]
        if len(known):
            self._lead_s = known[-1] - near_s
        return Samples({**columns, "time": time}, samples.rejected)


def undo_week_rollover(time: Floats, near_s: float) -> Floats:
    """Moves dates that lie a whole number of 1024 weeks before ``near_s``, to within two days."""
    eras = np.round((near_s - time) / GPS_ERA_S)
    rolled = (eras > 0) & (np.abs(near_s - time - eras * GPS_ERA_S) < 2 * DAY_S)
    return np.where(rolled, time + eras * GPS_ERA_S, time)


class DateMender:
    """Moves a recording's dates to those of another, where they differ for a known reason.

    That is a receiver's week number rolling over, or one of the two having no dates at all.
    """

    def __init__(self, other_start_s: float) -> None:
        self.mended: str | None = None
        """What was wrong, once something has been moved."""
        self._start_s = other_start_s
        self._shift_s = 0.0

    def mend(self, samples: Samples) -> Samples:
        time = samples.column("time")
        if not (timed := np.isfinite(time)).any():
            return samples
        # Row by row, since a receiver's first fixes may come before its first date.
        unlike = timed & ((time < _UNDATED_S) != (self._start_s < _UNDATED_S))
        if unlike.any():
            days = round((self._start_s - time[unlike][0]) / DAY_S)
            self._shift_s = self._shift_s or DAY_S * days
            time = time + unlike * self._shift_s
        if unlike[timed][-1]:
            self.mended = "only one of the two has dates"
        with np.errstate(invalid="ignore"):
            eras = np.round((self._start_s - time) / GPS_ERA_S)
            rolled = np.abs(self._start_s - time - eras * GPS_ERA_S) < _LONGEST_RECORDING_S
        if (rolled := rolled & (eras != 0)).any():
            time = np.where(rolled, time + eras * GPS_ERA_S, time)
            self.mended = "its dates are out by a GPS week rollover (1024 weeks)"
        return Samples({**samples.columns, "time": time}, samples.rejected)


def _fill_from_day(time: Floats, of_day: Floats, expected_s: float) -> Floats:
    """Counts the midnights since the last dated row, or since ``expected_s``."""
    rows = np.flatnonzero(np.isfinite(time) | np.isfinite(of_day))
    dated = np.r_[True, np.isfinite(time[rows])]
    stamps = np.r_[expected_s, np.where(dated[1:], time[rows], of_day[rows])]
    days = np.cumsum(np.round(-np.diff(stamps, prepend=expected_s) / DAY_S))
    last_dated = np.maximum.accumulate(np.where(dated, np.arange(len(dated)), 0))
    filled = time.copy()
    filled[rows] = (stamps + DAY_S * (days - days[last_dated]))[1:]
    return filled


def _in_nearest_year(of_year: Floats, expected_s: float) -> Floats:
    year = np.datetime64(int(np.clip(expected_s, 0, 1e11)), "s").astype("datetime64[Y]")
    starts = (year + np.arange(-1, 2)).astype("datetime64[s]").astype(float)
    nearest = np.abs(starts[:, None] + of_year - expected_s).argmin(axis=0)
    return np.asarray(starts[nearest] + of_year)
