"""The total field along every watched line, by place."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from magwatch.conditioning.rows import spans
from magwatch.messages import Position, Track
from magwatch.survey.dossier import Pass
from magwatch.survey.places import Index, Places, Plane
from magwatch.survey.track import follows
from magwatch_adapters.samples import Floats

MOST_ROWS = 300_000
"""About 20 MB, and 50,000 times the nearest range in length."""
_LEG_OVERHEAD_ROWS = 16
_MOST_LEGS = 400
"""In one look-up, for a platform that lies still or circles."""
_STRAIGHT = np.cos(np.radians(30))


@dataclass(frozen=True, eq=False, slots=True)
class _Leg:
    serial: int
    line: int
    """Shared by legs that follow each other with no break in the field."""
    sensor: str
    noise_nt: float
    columns: Floats
    """Time, latitude, longitude, field and height, shape (5, n)."""


@dataclass(frozen=True, eq=False)
class Run:
    """Part of one line, straight and with no jump in the field. Columns have shape (n,)."""

    sensor: str
    noise_nt: float
    time: Floats
    places: Places
    field_nt: Floats
    height_m: Floats

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Run":
        columns = (self.time, self.places, self.field_nt, self.height_m)
        return Run(self.sensor, self.noise_nt, *(column[rows] for column in columns))  # type: ignore[arg-type]

    @property
    def heading(self) -> complex:
        """Of unit length."""
        chord = complex(self.places[-1] - self.places[0])
        return chord / abs(chord) if chord else 1 + 0j

    def has(self, passed: Pass, place: complex) -> bool:
        """Whether a pass was on this run, or just beyond an end of it, as in a turn."""
        speed_mps = abs(self.places[-1] - self.places[0]) / max(np.ptp(self.time), 1e-9)
        beyond_s = max(self.time[0] - passed.time_s, passed.time_s - self.time[-1])
        near = np.abs(self.places - place).min() < passed.range_m
        return passed.sensor == self.sensor and bool(near and beyond_s * speed_mps < passed.range_m)

    def along_m(self, origin: complex) -> Floats:
        return np.asarray(((self.places - origin) * self.heading.conjugate()).real)


class Atlas:
    """Keeps the newest ``most_rows``, and counts those that it has let go."""

    def __init__(self, cube_m: float, most_rows: int = MOST_ROWS) -> None:
        self.forgotten_rows = 0
        self._room = most_rows
        self._legs: deque[_Leg] = deque()
        self._index: Index[_Leg] = Index(cube_m)
        self._serials = count()
        self._open: dict[str, tuple[Track, int]] = {}
        """Each sensor's last stretch and its line, if that was still watched at its end."""

    def add(self, track: Track) -> None:
        usable = (track.unwatched == "") & np.isfinite(track.lat + track.lon + track.field_nt)
        columns = np.array([track.time, track.lat, track.lon, track.field_nt, track.height_m])
        before, line = self._open.pop(track.sensor, (None, 0))
        for rows in spans(usable):
            serial = next(self._serials)
            if rows.start or before is None or not follows(track, before):
                line = serial
            leg = _Leg(serial, line, track.sensor, track.noise_nt, columns[:, rows].copy())
            self._legs.append(leg)
            self._index.put(leg, *leg.columns[1:3])
            self._room -= leg.columns.shape[1] + _LEG_OVERHEAD_ROWS
        if usable[-1]:
            self._open[track.sensor] = track, line
        while self._room < 0:
            self._index.remove(leg := self._legs.popleft())
            self._room += leg.columns.shape[1] + _LEG_OVERHEAD_ROWS
            self.forgotten_rows += leg.columns.shape[1]

    def runs_near(self, origin: Position, radius_m: float) -> list[Run]:
        """What lies within the radius, on the plane around ``origin``, oldest first."""
        newest = sorted(self._index.near(origin, radius_m), key=lambda leg: leg.serial)
        legs = sorted(newest[-_MOST_LEGS:], key=lambda leg: leg.line)
        if not legs:
            return []
        time, lat, lon, field, height = np.hstack([leg.columns for leg in legs])
        places = Plane.at(origin).place(lat, lon)
        inside = np.flatnonzero(np.abs(places) <= radius_m)
        leg_of = np.repeat(np.arange(len(legs)), [leg.columns.shape[1] for leg in legs])
        line_of = np.array([leg.line for leg in legs])[leg_of[inside]]
        breaks = np.flatnonzero((np.diff(inside) > 1) | (np.diff(line_of) != 0)) + 1
        runs: list[Run] = []
        for rows in filter(len, np.split(inside, breaks)):
            own = legs[leg_of[rows[0]] : leg_of[rows[-1]] + 1]
            noise_nt = max(leg.noise_nt for leg in own)
            columns = time[rows], places[rows], field[rows], height[rows]
            runs.extend(_straight_parts(Run(own[0].sensor, noise_nt, *columns)))
        return sorted(runs, key=lambda run: run.time[0])


def run_of(passed: Pass, place: complex, runs: Sequence[Run]) -> int | None:
    """Of the runs that have a pass, the nearest in time."""
    found = [index for index, run in enumerate(runs) if run.has(passed, place)]
    return min(found, key=lambda k: np.abs(runs[k].time - passed.time_s).min(), default=None)


def _straight_parts(run: Run) -> Iterator[Run]:
    """Heading error changes with the course, and a polynomial along the line cannot follow it."""
    pending = [run]
    while pending:
        run = pending.pop()
        if len(run) < 8:
            continue
        rows = np.arange(len(run))
        steps = run.places[np.minimum(rows + 3, len(run) - 1)] - run.places[np.maximum(rows - 3, 0)]
        headings = np.exp(1j * np.angle(steps))
        # The course that most rows share, among a few.
        agree = (headings * headings[:: len(run) // 8, None].conj()).real > _STRAIGHT
        longest = max(spans(agree[agree.sum(axis=1).argmax()]), key=lambda s: s.stop - s.start)
        if longest.stop - longest.start >= 8:
            yield run[longest]
            pending += [run[: longest.start], run[longest.stop :]]
