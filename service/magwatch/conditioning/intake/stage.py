"""The first stage: samples become rows, with NaN values wherever there is no measurement."""

from collections.abc import Iterator

import numpy as np

from magwatch.conditioning.intake.channels import Channels, sensor_columns
from magwatch.conditioning.intake.order import TimeOrder
from magwatch.conditioning.intake.validity import Stuck, is_fill
from magwatch.conditioning.navigation.frame import Frame
from magwatch.conditioning.rows import AFRESH, BREAK, Mask, Rows, hold, row_type, run_lengths
from magwatch.conditioning.tally import Tally
from magwatch.messages import Position
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import REFERENCE_PREFIX, TRIAXIAL, Floats, Samples

_PATIENCE = 20
"""So many unusable records in a row are a fault of the sensor, not a glitch."""
_EARTH_LIKE_NT = 5000.0


class Intake:
    """Checks time stamps and readings, turns the axes by the attitude, and forms the channels."""

    def __init__(self, settings: DetectorSettings, tally: Tally, *, fluxgate: bool) -> None:
        self._settings, self._tally = settings, tally
        self._own = sensor_columns(settings)
        self._columns = self._own + (TRIAXIAL if fluxgate and settings.kind != "triaxial" else ())
        self._order = TimeOrder(tally, settings.rate_hz)
        self._frame = Frame(settings)
        self._stuck = Stuck(len(self._own))
        self._was_stuck = False
        self._last_size = np.full(1, np.nan)
        self._unusable = 0
        self._cause = ""
        self.channels: Channels | None = None
        self.references: tuple[str, ...] = ()
        self.newest_time: float | None = None
        self._place = np.nan, np.nan

    @property
    def position(self) -> Position | None:
        """Where navigation last put the platform."""
        lat, lon = self._place
        return None if np.isnan(lat + lon) else Position(lat=round(lat, 7), lon=round(lon, 7))

    @property
    def fault(self) -> str | None:
        """Why the latest records cannot be used, if they cannot."""
        return self._cause if self._unusable >= _PATIENCE else None

    def feed(self, block: Samples) -> Iterator[Rows]:
        """The rows of a block, in parts. ``channels`` and ``references`` describe each part."""
        if (rows := self(block)) is not None:
            yield rows

    def flush(self) -> Iterator[Rows]:
        """The rows that were held back."""
        yield from ()

    def __call__(self, block: Samples) -> Rows | None:
        """The rows of a block; None until the first good sample."""
        samples, time, stepped = self._order(block)
        if not len(time):
            self._note_unusable(np.ones(len(block), bool), "time stamps are missing or repeat")
            return None
        self.newest_time = float(time[-1])
        pose, earth, reframed = self._frame(samples, time)
        self._place = float(pose.lat[-1]), float(pose.lon[-1])
        readings = self._readings(samples)
        good = ~np.isnan(readings[:, 0])
        own, rotation = readings[:, : len(self._own)], pose.rotation()
        vector = Channels(self._settings).vector(own, rotation)
        first = 0
        if self.channels is None:
            if not good.any():
                return None
            first = int(good.argmax())
            field = np.zeros(3) if vector is None else vector[first]
            self.channels = Channels.for_field(self._settings, field)
            self.references = self._reference_columns(samples)
        channels = self.channels
        values = (
            channels.of_readings(own, rotation) if vector is None else channels.of_vector(vector)
        )
        if earth is not None:
            values = values - channels.of_earth(earth, rotation)

        rows = np.zeros(len(time), row_type(values.shape[1] + len(self.references)))
        rows["time"] = rows["known"] = time
        rows["values"] = np.column_stack([values, *self._reference(samples)])
        rows["flags"][stepped] = BREAK
        rows["flags"][reframed] = AFRESH
        if self._columns[-3:] == TRIAXIAL:
            rows["vector"] = readings[:, -3:] if channels.replaced is None else vector
        for name in ("lat", "lon", "speed", "course"):
            rows[name] = getattr(pose, name)
        rows["agl"] = samples.column("agl")
        rows["heading"] = pose.heading()
        return rows[first:]

    def _readings(self, samples: Samples) -> Floats:
        """The sensor's columns, with whole rows of NaN in place of all that is not measured."""
        readings = np.column_stack([samples.column(name) for name in self._columns])
        absent = np.isnan(readings).any(axis=1)
        fill = (is_fill(readings) | self._lost_lock(readings)) & ~absent
        readings[absent | fill] = np.nan
        stuck = self._stuck(readings[:, : len(self._own)])
        readings[stuck] = np.nan
        self._tally.reject("missing_value", absent.sum())
        self._tally.reject("fill_value", fill.sum())
        self._tally.accepted += len(readings) - int((absent | fill).sum())
        self._tally.glitch("stuck", (run_lengths(stuck, int(self._was_stuck)) == 1).sum())
        self._was_stuck = bool(stuck[-1])
        cause = f"samples have no value for {', '.join(self._columns)}"
        if fill[-1]:
            cause = "the sensor sends fill values: it may have lost lock"
        elif stuck[-1]:
            cause = "the sensor is stuck on one reading"
        self._note_unusable(absent | fill | stuck, cause)
        return readings

    def _lost_lock(self, readings: Floats) -> Mask:
        """Zeros from a sensor that had been reading the Earth's field."""
        zero = readings[:, : len(self._own)] == 0
        zero = zero.any(axis=1) if self._settings.kind == "gradiometer" else zero.all(axis=1)
        size = hold(np.where(zero, np.nan, np.abs(readings).max(axis=1))[:, None], self._last_size)
        self._last_size = size[-1]
        return np.asarray(zero & (size[:, 0] > _EARTH_LIKE_NT))

    def _note_unusable(self, unusable: Mask, cause: str) -> None:
        if len(unusable):
            self._unusable, self._cause = int(run_lengths(unusable, self._unusable)[-1]), cause

    def _reference_columns(self, samples: Samples) -> tuple[str, ...]:
        """The reference's total field for a scalar mode, else its axes; or what it has."""
        total, axes = (REFERENCE_PREFIX + "f",), tuple(REFERENCE_PREFIX + n for n in TRIAXIAL)
        scalar = self._settings.active_mode in ("scalar", "gradient")
        for names in (total, axes) if scalar else (axes, total):
            if self._settings.kind != "tensor" and set(names) <= set(samples.columns):
                return names
        return ()

    def _reference(self, samples: Samples) -> list[Floats]:
        if not self.references:
            return []
        readings = np.column_stack([samples.column(name) for name in self.references])
        if len(self.references) == 3:  # A scalar reference fills one channel and leaves two flat.
            scalar = np.isnan(readings).all(axis=1)
            readings[scalar] = samples.column(REFERENCE_PREFIX + "f")[scalar, None] * [1, 0, 0]
        readings[is_fill(readings) | np.isnan(readings).any(axis=1) | ~readings.any(axis=1)] = (
            np.nan
        )
        return [readings]
