"""The column ``line``, from whatever a table calls its survey lines."""

import numpy as np

from magwatch_adapters.samples import Floats

LINE_ROW = (
    rb"(?:Line|Tie|Base|Test|Trend|Special|Random)[ \t,;|]+[-+]?\w*\d[\w.:-]*[ \t,;|]*(?![^\r\n])"
)
"""A row that opens a survey line in Geosoft's manner, such as ``Line 1010``."""

_FEWEST_ROWS = 2


class SurveyLines:
    """A row without a label belongs to the line before it. A label that changes on every row is a
    row count, so a change opens a new line only if the last label was held for two rows."""

    def __init__(self) -> None:
        self._labels = np.full(_FEWEST_ROWS, np.nan)
        self._line = np.nan

    def __call__(self, labels: Floats) -> Floats:
        labels = _held(np.r_[self._labels, labels], 0.0)
        if np.isnan(self._line):
            self._line = labels[_FEWEST_ROWS]
        self._labels = labels[-_FEWEST_ROWS:]
        lasted = labels[1:-1] == labels[:-2]
        lines = _held(np.where(lasted, labels[2:], np.nan), self._line)
        self._line = lines[-1]
        return lines


def _held(values: Floats, before: float) -> Floats:
    values = np.r_[before, values]
    latest = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))
    return np.asarray(values[latest][1:])
