"""The first stage: samples become rows, with NaN values wherever there is no measurement."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from magwatch.conditioning.intake.channels import Channels, sensor_columns
from magwatch.conditioning.intake.order import TimeOrder
from magwatch.conditioning.intake.outages import Outages
from magwatch.conditioning.intake.reference import Reference
from magwatch.conditioning.intake.validity import LONGEST_REST, Reading, Validity
from magwatch.conditioning.navigation.frame import Frame
from magwatch.conditioning.navigation.navigator import Navigator
from magwatch.conditioning.rows import (
    AFRESH,
    BREAK,
    CLIPPED,
    TURNING,
    Indices,
    Rows,
    count_before,
    hold,
    join,
    latest,
    row_type,
)
from magwatch.conditioning.tally import Tally
from magwatch.messages import Position
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import TRIAXIAL, Floats, Samples

_APART_S = 10.0
_CORRECTION_S = 60.0
"""A clock set back by less has been corrected while the sensor measured on."""
OUTAGES = {Reading.LOST_LOCK: "dropout", Reading.STUCK: "stuck", Reading.CLIPPED: "clipped"}


class Intake:
    """Checks time stamps and readings, turns the axes by the attitude, and forms the channels."""

    def __init__(self, settings: DetectorSettings, tally: Tally, *, fluxgate: bool) -> None:
        self._settings, self._tally, self._fluxgate = settings, tally, fluxgate
        self._own = sensor_columns(settings)
        self._columns = self._own + (TRIAXIAL if fluxgate and settings.kind != "triaxial" else ())
        self._order = TimeOrder(tally, self._own)
        self._validity = Validity(self._columns, len(self._own), tally)
        self._outages = Outages(self._columns)
        self._reference = Reference(settings)
        self._frame, self._navigator = Frame(settings), Navigator(settings)
        self._working = Channels(settings, self._own, compensated=fluxgate)
        self._dead = np.zeros(len(self._columns), bool)
        self._suspects: tuple[Rows, Indices] | None = None
        self._line, self._verdict = np.full(1, np.nan), Reading.GOOD
        self._place = np.nan, np.nan
        self.channels: Channels | None = None
        self.references: tuple[str, ...] = ()
        self.newest_time: float | None = None

    @property
    def position(self) -> Position | None:
        """Where navigation last put the platform."""
        lat, lon = self._place
        unknown = np.isnan(lat + lon) or self._navigator.astray
        return None if unknown else Position(lat=round(lat, 7), lon=round(lon, 7))

    @property
    def fault(self) -> str | None:
        """Why the latest records, or some of their columns, cannot be used."""
        working = self._working
        fault = self._outages.fault(self._order.held) or self._validity.fault
        if self._navigator.astray and not fault:
            return "the position is unknown: fixes have stopped, or repeat the last one"
        uncompensated = ", uncompensated" * (self._fluxgate and not working.compensated)
        if uncompensated or working.columns != self._own:
            return f"{fault}; going on with {', '.join(working.columns)}{uncompensated}"
        return fault

    def feed(self, block: Samples) -> Iterator[Rows]:
        """The rows of a block, in parts. ``channels`` and ``references`` describe each part."""
        columns = {**block.columns, "number": self._outages.arrive(len(block)).astype(float)}
        if "time" not in columns and self._settings.rate_hz:
            columns["time"] = columns["number"] / self._settings.rate_hz
        yield from self._parts(self._order(Samples(columns), ended=False))

    def flush(self) -> Iterator[Rows]:
        """The rows that were held back."""
        yield from self._parts(self._order(Samples(), ended=True))
        yield from self._release()

    def _parts(self, samples: Samples) -> Iterator[Rows]:
        if not len(samples):
            return
        time = samples.column("time")
        steps = time - np.concatenate([[self.newest_time or time[0]], time[:-1]])
        flags = np.where(steps < -_CORRECTION_S, BREAK, np.uint16(0))
        if "line" in samples.columns:
            lines = np.append(self._line, hold(samples.columns["line"][:, None], self._line))
            flags[(lines[1:] != lines[:-1]) & ~np.isnan(lines[:-1])] |= TURNING
            self._line = lines[-1:]
        readings = np.array([samples.column(name) for name in self._columns]).T
        verdicts = self._validity(readings, time, (flags > 0) | (steps > _APART_S))
        dead = self._outages.dead(samples.column("number"), verdicts, time)
        self.newest_time = float(time[-1])
        onset = self._reference.onset(samples)
        changes = (dead != np.concatenate([self._dead[None], dead[:-1]])).nonzero()[0].tolist()
        self._dead = dead[-1]
        for start, stop in pairwise(sorted({0, *changes, onset, len(time)})):
            working = self._working
            if start in changes:
                working = Channels.working(self._settings, dead[start], fluxgate=self._fluxgate)
            if working != self._working or (start == onset and not self.references):
                yield from self._release()
                self._working, self.channels = working, None
            part = np.s_[start:stop]
            yield from self._rows(samples[part], readings[part], verdicts[part], flags[part])

    def _rows(
        self, samples: Samples, readings: Floats, verdicts: Indices, flags: Indices
    ) -> Iterator[Rows]:
        time, used = samples.column("time"), [self._own.index(n) for n in self._working.columns]
        pose, earth, reframed = self._frame(samples, time)
        self._place = float(pose.lat[-1]), float(pose.lon[-1])
        fluxgate, verdicts = verdicts[:, len(self._own) :], verdicts[:, used]
        if self._working.compensated and fluxgate.any():
            # A fluxgate that is merely stuck spoils the compensation, and not the total field.
            unread = fluxgate * ((fluxgate == Reading.ABSENT) | (fluxgate == Reading.FILL))
            verdicts = np.maximum(verdicts, unread.max(axis=1, keepdims=True))
        self._count(worst := verdicts.max(axis=1))
        readings[failed := worst > Reading.SUSPECT] = np.nan
        own, rotation = readings[:, used], pose.rotation()
        vector, first = self._working.vector(own, rotation), 0
        if self.channels is None:
            if (first := count_before(~failed)) == len(time):
                return
            self.channels = self._working if vector is None else self._working.at(vector[first])
            self._reference.choose(samples)
            self.references, reframed[first] = self._reference.columns, True
        channels = self.channels
        values = (
            channels.of_readings(own, rotation) if vector is None else channels.of_vector(vector)
        )
        if earth is not None:
            values = values - channels.of_earth(earth, rotation)

        rows = np.zeros(len(time), row_type(values.shape[1] + len(self.references)))
        rows["time"] = rows["known"] = time
        rows["values"][:, : values.shape[1]] = values
        if self.references:
            rows["values"][first:, values.shape[1] :] = self._reference.readings(samples[first:])
        rows["flags"] = flags | reframed * AFRESH
        if vector is not None or channels.compensated:
            rows["vector"] = readings[:, -3:] if channels.replaced is None else vector
        for name in ("lat", "lon", "speed", "course", "agl"):
            rows[name] = getattr(pose, name)
        if not channels.in_body_axes:
            rows["heading"] = pose.heading()
        rows = self._try_suspects(rows[first:], verdicts[first:], values.shape[1])
        if len(rows := self._navigator(rows)):
            yield rows

    def _count(self, verdicts: Indices) -> None:
        counts = np.bincount(verdicts, minlength=Reading.CLIPPED + 1).tolist()
        self._tally.reject("missing_value", counts[Reading.ABSENT])
        self._tally.reject("fill_value", counts[Reading.FILL])
        self._tally.accepted += len(verdicts) - counts[Reading.ABSENT] - counts[Reading.FILL]
        read = np.concatenate([[self._verdict], verdicts[verdicts != Reading.ABSENT]])
        self._verdict = read[-1]
        for verdict, kind in OUTAGES.items():
            if counts[verdict]:
                self._tally.glitch(kind, ((read[1:] == verdict) & (read[:-1] != verdict)).sum())

    def _try_suspects(self, rows: Rows, verdicts: Indices, channels: int) -> Rows:
        """Blanks the suspects that lead up to a fault, and holds back those that still may."""
        if self._suspects:
            rows, verdicts = join(self._suspects[0], rows), np.vstack([self._suspects[1], verdicts])
        if not verdicts.any():
            return rows
        index, last = np.arange(len(rows))[:, None], len(rows) - 1
        ends = np.minimum(
            last - latest(verdicts[::-1] != Reading.SUSPECT)[::-1], index + LONGEST_REST
        )
        settled = np.maximum.accumulate(ends.max(axis=1))
        count = count_before(settled > last)
        self._suspects = (join(rows[count:]), verdicts[count:]) if count < len(rows) else None
        rows["known"][:count], rows = rows["time"][settled[:count]], rows[:count]
        outcome = np.take_along_axis(verdicts, ends[:count], axis=0).max(axis=1)
        blank = outcome >= Reading.LOST_LOCK
        rows["values"][blank, :channels] = rows["vector"][blank] = np.nan
        rows["flags"][outcome == Reading.CLIPPED] |= CLIPPED
        return rows

    def _release(self) -> Iterator[Rows]:
        suspects, self._suspects = self._suspects, None
        if suspects and len(rows := self._navigator(suspects[0])):
            yield rows
        if (last := self._navigator.flush()) is not None:
            yield last
