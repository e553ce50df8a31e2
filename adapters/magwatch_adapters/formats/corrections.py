"""From an instrument's numbers to ours: refusals, then unit, axes, gain and offset."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from magwatch_adapters.formats.parser import INVALID
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.samples import REFERENCE_PREFIX, Floats, Samples
from magwatch_adapters.units import NANOTESLA_PER, field_columns

USUAL_FILL_VALUES = (99999.0, -99999.0, 88888.0, 999999.0)
_TOTAL_FIELD_FORMATS = ("g882", "seaspy", "gsm", "qtfm")
"""These instruments cannot measure a field of zero, so that is a fill value too."""
_HIGHEST_AGL_M = 9999
_CLOCK_COLUMNS = frozenset(("time", "time_of_day", "time_of_year", "uptime"))


class Corrections:
    """Drops the readings that the instrument disowns, and converts the others.

    Records without any clock get a ``sequence`` number, in which a dropped reading leaves a gap:
    it took its turn, so the readings after it keep their times.
    """

    def __init__(self, settings: FormatSettings) -> None:
        self._settings = settings
        zero = (0.0,) if (settings.format or "").startswith(_TOTAL_FIELD_FORMATS) else ()
        self._fill_values = np.array(USUAL_FILL_VALUES + zero + settings.fill_values)[:, None, None]
        self._records = 0

    def apply(self, samples: Samples) -> Samples:
        if not len(samples):
            return Samples(rejected=samples.rejected)
        columns = dict(samples.columns)
        clockless = np.ones(len(samples), dtype=bool)
        for name in _CLOCK_COLUMNS.intersection(columns):
            clockless &= np.isnan(columns[name])
        if clockless.any():
            columns["sequence"] = np.where(
                clockless, self._records + np.arange(len(samples)), np.nan
            )
        self._records += len(samples)

        refusals = self._screen(columns)
        with np.errstate(over="ignore"):
            self._convert(columns)
        _blank_false_positions(columns)
        if "agl" in columns:  # An altimeter that has no echo writes zero or a fill value.
            agl = columns["agl"]
            columns["agl"] = np.where((agl > 0) & (agl < _HIGHEST_AGL_M), agl, np.nan)

        rejected = Counter(samples.rejected)
        dropped = np.zeros(len(samples), dtype=bool)
        for reason, refused in refusals.items():
            rejected[reason] += int(np.count_nonzero(refused & ~dropped))
            dropped |= refused
        if dropped.any():
            columns = {name: column[~dropped] for name, column in columns.items()}
        return Samples(columns, dict(+rejected))

    def _screen(self, columns: dict[str, Floats]) -> dict[str, NDArray[np.bool_]]:
        """Blanks fill values, and returns the rows to refuse by reason."""
        refusals = {}
        if "valid" in columns:
            refusals[INVALID] = columns.pop("valid") == 0
        signals = [column for name, column in columns.items() if name.startswith("signal")]
        if signals and self._settings.min_signal is not None:
            refusals["weak_signal"] = (np.array(signals) < self._settings.min_signal).any(axis=0)
        if names := field_columns(columns):
            field = np.array([columns[name] for name in names])
            filled = (field == self._fill_values).any(axis=0)
            if filled.any():
                field[filled] = np.nan
                columns.update(zip(names, field, strict=True))
                own = [not name.startswith(REFERENCE_PREFIX) for name in names]
                refusals["fill_value"] = filled[own].any(axis=0) & np.isnan(field[own]).all(axis=0)
        return refusals

    def _convert(self, columns: dict[str, Floats]) -> None:
        settings = self._settings
        names = field_columns(columns)
        if settings.unit:
            columns.update({name: columns[name] * NANOTESLA_PER[settings.unit] for name in names})
        if settings.axis_order:
            raw = Samples(dict(columns))
            for sensor in {name[2:] for name in names if name.startswith("b")}:
                for ours, theirs in zip("xyz", settings.axis_order, strict=True):
                    sign = -1 if theirs.startswith("-") else 1
                    columns[f"b{ours}{sensor}"] = sign * raw.column(f"b{theirs[-1]}{sensor}")
        for setting, operation in ((settings.gain, np.multiply), (settings.offset, np.add)):
            values = setting if isinstance(setting, dict) else dict.fromkeys(names, setting)
            for name in values.keys() & columns.keys():
                columns[name] = operation(columns[name], values[name])


def _blank_false_positions(columns: dict[str, Floats]) -> None:
    """Loggers write zeros between fixes and while there is none."""
    if "lat" in columns and "lon" in columns:
        lat, lon = columns["lat"], columns["lon"]
        false = ((lat == 0) & (lon == 0)) | (np.abs(lat) > 90) | (np.abs(lon) > 360)
        if false.any():
            for name in columns.keys() & ("lat", "lon", "alt"):
                columns[name] = np.where(false, np.nan, columns[name])
            for name in columns.keys() & ("speed", "course"):
                columns[name] = np.where(false & (columns[name] == 0), np.nan, columns[name])
