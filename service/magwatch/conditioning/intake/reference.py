"""The columns of a reference sensor that ride along with a sensor's channels."""

import numpy as np

from magwatch.conditioning.intake.validity import Stuck, is_fill
from magwatch.conditioning.rows import count_before
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import REFERENCE_PREFIX, TRIAXIAL, Floats, Samples

_TOTAL, _AXES = (REFERENCE_PREFIX + "f",), tuple(REFERENCE_PREFIX + name for name in TRIAXIAL)


class Reference:
    """The total field for a scalar mode, else the axes; or what the reference has."""

    def __init__(self, settings: DetectorSettings) -> None:
        scalar = settings.active_mode in ("scalar", "gradient")
        self._choices = [] if settings.kind == "tensor" else [_AXES, _TOTAL][:: -1 if scalar else 1]
        self._stuck = Stuck(interpolated=True)
        self.columns: tuple[str, ...] = ()

    def choose(self, samples: Samples) -> None:
        """For good, if the samples offer any."""
        if offered := self._offered(samples):
            self.columns, self._choices = offered[0], []

    def onset(self, samples: Samples) -> int:
        """How many samples come before the first reading of a reference that is not yet chosen."""
        heard = (np.isfinite(samples.columns[names[0]]) for names in self._offered(samples))
        return min(map(count_before, heard), default=len(samples))

    def readings(self, samples: Samples) -> Floats:
        """With whole rows of NaN where the reference measured nothing."""
        readings = np.column_stack([samples.column(name) for name in self.columns])
        if self.columns == _AXES:  # A scalar reference fills one channel and leaves two flat.
            scalar = np.isnan(readings).all(axis=1)
            readings[scalar] = np.pad(samples.column(*_TOTAL)[scalar, None], [(0, 0), (0, 2)])
        heard = ~is_fill(readings) & ~np.isnan(readings).any(axis=1) & readings.any(axis=1)
        if heard.any():
            heard[heard] = self._stuck(readings[heard].sum(1), samples.column("time")[heard]) == 0
        return np.where(heard[:, None], readings, np.nan)

    def _offered(self, samples: Samples) -> list[tuple[str, ...]]:
        return [names for names in self._choices if set(names) <= samples.columns.keys()]
