"""The track as a survey keeps it: thinned, and with the stretches that were not watched."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from magwatch.messages import Position, Track
from magwatch.survey.places import Plane, wrapped
from magwatch_adapters.samples import Floats

_ROWS_PER_RANGE = 6
"""At this spacing, averaging lowers the peak of the nearest dipole by about one percent."""
_FEWEST_ROWS = 4
_PATH_POINTS = 64


def thinned(track: Track, nearest_m: float) -> Track:
    """Rows averaged to a few in each ``nearest_m`` of path. Unlike rows are never mixed."""
    usable = np.isfinite(track.lat + track.lon)
    moves = _steps_m(track.lat[usable], track.lon[usable])
    step_m = max(float(np.median(moves)) if len(moves) else 0.0, 1e-9)
    length = min(
        max(round(nearest_m / _ROWS_PER_RANGE / step_m), 1), len(track.time) // _FEWEST_ROWS
    )
    if length <= 1:
        return track
    kind = usable + 2 * np.isfinite(track.field_nt)
    first = np.r_[True, (track.unwatched[1:] != track.unwatched[:-1]) | (np.diff(kind) != 0)]
    index = np.arange(len(first))
    starts = np.flatnonzero((index - np.maximum.accumulate(index * first)) % length == 0)
    counts = np.diff(starts, append=len(first))

    def mean(column: Floats) -> Floats:
        return np.asarray(np.add.reduceat(column, starts) / counts)

    first_lon = track.lon[starts]
    return replace(
        track,
        time=mean(track.time - track.time[0]) + track.time[0],
        lat=mean(track.lat),
        lon=wrapped(first_lon + mean(wrapped(track.lon - np.repeat(first_lon, counts)))),
        course=track.course[starts + counts // 2],
        speed_mps=mean(track.speed_mps),
        height_m=mean(track.height_m),
        field_nt=mean(track.field_nt),
        unwatched=track.unwatched[starts],
        noise_nt=track.noise_nt / length**0.5,
        weakest_nt=np.maximum.reduceat(track.weakest_nt, starts),
    )


@dataclass
class Unwatched:
    """A stretch in which an object could have been passed without an alarm."""

    sensor: str
    reason: str
    """The track's own, or ``no track`` where there is none, as while the service was stopped."""
    start_s: float
    end_s: float
    path: list[Position]
    """Where it was, in outline; empty without positions."""


def unwatched(tracks: Iterable[Track]) -> list[Unwatched]:
    """In order of time. Each sensor's stretches must come in the order in which they arose."""
    found: list[Unwatched] = []
    previous: dict[str, Track] = {}
    latest: dict[str, Unwatched] = {}
    for track in tracks:
        before = previous.get(track.sensor)
        previous[track.sensor] = track
        if before and not follows(track, before):
            latest.pop(track.sensor, None)
            if track.time[0] > before.time[-1]:
                span_s = float(before.time[-1]), float(track.time[0])
                found.append(Unwatched(track.sensor, "no track", *span_s, []))
        changes = np.flatnonzero(track.unwatched[1:] != track.unwatched[:-1]) + 1
        for rows in np.split(np.arange(len(track.time)), changes):
            reason, stretch = str(track.unwatched[rows[0]]), latest.pop(track.sensor, None)
            if stretch:
                stretch.end_s = float(track.time[rows[0]])
            if not reason:
                continue
            if not stretch or stretch.reason != reason:
                stretch = Unwatched(track.sensor, reason, float(track.time[rows[0]]), 0.0, [])
                found.append(stretch)
            stretch.end_s = float(track.time[rows[-1]])
            stretch.path += _ends(track.lat[rows], track.lon[rows])
            if len(stretch.path) > _PATH_POINTS:
                del stretch.path[1:-1:2]
            latest[track.sensor] = stretch
    return sorted(found, key=lambda stretch: stretch.start_s)


def follows(track: Track, before: Track) -> bool:
    """Whether no rows are missing between two stretches of one sensor."""
    steps_s = np.concatenate([np.diff(before.time), np.diff(track.time)])
    return not len(steps_s) or bool(0 < track.time[0] - before.time[-1] <= 2.5 * steps_s.max())


def _ends(lat: Floats, lon: Floats) -> list[Position]:
    known = np.flatnonzero(np.isfinite(lat + lon))
    return [Position(lat=lat[row], lon=lon[row]) for row in np.union1d(known[:1], known[-1:])]


def _steps_m(lat: Floats, lon: Floats) -> Floats:
    return np.abs(np.diff(Plane(lat[0], lon[0]).place(lat, lon))) if len(lat) else lat
