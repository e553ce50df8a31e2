"""Time from the distance along the track, and speed from positions on a grid."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from magwatch_adapters.formats.headers import GRID
from magwatch_adapters.recordings.archives import DamagedArchiveError
from magwatch_adapters.samples import Floats, Samples

Places = NDArray[np.complex128]
"""East + i north, in metres."""

_BATCH_ROWS = 4096
_NOMINAL_RATE_HZ = 10
_NOMINAL_SPEEDS_MPS = (1, 100)
_NEIGHBOURS = 7
_GAP_STEPS = 1.5
"""Rows are missing where a step is too long by so many usual steps."""
_TICKS_BETWEEN_LINES, _MOST_TICKS = 100, 36_000
_FARTHEST_M = 1e9
_HALF_CHORD_S = 1.0


def places(samples: Samples) -> Places:
    """From degrees, by their lengths on WGS 84, or else from a grid or a distance along the
    track. NaN without a fix."""
    lat, lon = samples.column("lat"), samples.column("lon")
    fixed = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
    if not fixed.any():
        x, y = map(samples.column, GRID)
        if "distance" in samples.columns:
            x, y = samples.columns["distance"], np.zeros(len(samples))
        fixed = (np.abs(x) < _FARTHEST_M) & (np.abs(y) < _FARTHEST_M)
        return np.asarray(np.where(fixed, x, np.nan) + 1j * np.where(fixed, y, np.nan))
    phi = np.radians(lat[fixed])
    north = np.diff(lat[fixed], prepend=lat[fixed][0]) * (111_133 - 560 * np.cos(2 * phi))
    east = (np.diff(lon[fixed], prepend=lon[fixed][0]) + 180) % 360 - 180
    place = np.full(len(samples), np.nan, complex)
    place[fixed] = np.cumsum(east * (111_413 * np.cos(phi) - 94 * np.cos(3 * phi)) + 1j * north)
    return place


def new_fixes(place: Places) -> NDArray[np.intp]:
    """The rows whose position is neither blank nor that of the fix before."""
    rows = np.flatnonzero(np.isfinite(place))
    return np.asarray(rows[np.diff(place[rows], prepend=np.inf) != 0])


def stamp_by_distance(
    blocks: Iterable[Samples], speed_mps: float | None, on_note: Callable[[str], object]
) -> Iterator[Samples]:
    """Gives ``time`` from 0, if the first rows move.

    Readings are not resampled, which would colour their noise. Each takes the time in which
    ``speed_mps`` covers their usual spacing, so that wider spacing shows as a higher speed, as it
    would in the field. A leap in position or a new line leaves a gap.
    """
    interval_s, tick, last = None, -1.0, Samples()
    for batch in _batches(blocks):
        if len(batch) and not len(last):
            interval_s = _interval_s(batch, speed_mps, on_note)
        if len(batch) and interval_s:
            ticks = tick + np.cumsum(_ticks(Samples.concatenate([last, batch]))[len(last) :])
            tick = ticks[-1]
            batch = Samples({**batch.columns, "time": ticks * interval_s}, batch.rejected)
        last = batch[-1:] if len(batch) else last
        yield batch


def with_motion(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """Gives ``speed`` along a chord about each row, and on a grid ``course`` from its north."""
    for batch in _batches(blocks):
        if not len(batch):
            yield batch
            continue
        time, place = batch.column("time"), places(batch)
        velocity = np.full(len(batch), np.nan, complex)
        for start, end in pairwise([0, *_breaks(batch, time), len(batch)]):
            velocity[start:end] = _velocity(time[start:end], place[start:end])
        motion = {"speed": np.abs(velocity)}
        if "lat" not in batch.columns and "easting" in batch.columns:
            motion["course"] = (90 - np.angle(velocity, deg=True)) % 360
        yield Samples({**motion, **batch.columns, "speed": motion["speed"]}, batch.rejected)


def _interval_s(
    batch: Samples, speed_mps: float | None, on_note: Callable[[str], object]
) -> float | None:
    place = places(batch)
    rows = new_fixes(place)
    if len(rows) < 2:
        return None
    steps = np.abs(np.diff(place[rows])) / np.diff(rows)
    spacing_m = float(steps[steps <= 3 * np.median(steps)].mean())
    nominal_mps = float(f"{np.clip(spacing_m * _NOMINAL_RATE_HZ, *_NOMINAL_SPEEDS_MPS):.2g}")
    on_note(
        f"it has no time, so it is searched by distance along the track, {spacing_m:.3g} m a row;"
        f" times and hourly rates are those of {speed_mps or nominal_mps:g} m/s (--speed)"
    )
    return spacing_m / (speed_mps or nominal_mps)


def _ticks(batch: Samples) -> Floats:
    """The intervals from the row before to each row."""
    place = places(batch)
    rows = new_fixes(place)
    ticks = np.ones(len(batch))
    if len(rows) > 1:
        steps, spans = np.abs(np.diff(place[rows])), np.diff(rows)
        spacing = _running_median(steps / spans)
        leapt = steps > spacing * spans + _GAP_STEPS * _running_median(steps)
        ticks[rows[1:]] += np.where(leapt, np.rint(steps / spacing) - spans, 0)
    new_line = _line_starts(batch)
    ticks[new_line] = ticks[new_line].clip(min=_TICKS_BETWEEN_LINES)
    return ticks.clip(max=_MOST_TICKS)


def _running_median(values: Floats) -> Floats:
    padded = np.pad(values, _NEIGHBOURS, mode="reflect")
    return np.asarray(np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1))


def _line_starts(batch: Samples) -> NDArray[np.intp]:
    return np.flatnonzero(np.abs(np.diff(batch.column("line"))) > 0) + 1


def _breaks(batch: Samples, time: Floats) -> list[int]:
    steps = np.diff(time)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    pauses = np.flatnonzero(~((steps >= 0) & (steps < 5 * usual))) + 1
    return sorted({*_line_starts(batch).tolist(), *pauses.tolist()})


def _velocity(time: Floats, place: Places) -> Places:
    rows = new_fixes(place)
    if len(rows) < 2 or time[rows[0]] == time[rows[-1]]:
        return np.full(len(time), np.nan, complex)
    fixed_s = time[rows]
    half_s = max(_HALF_CHORD_S, float(np.median(np.diff(fixed_s))))
    middle = time.clip(fixed_s[0], fixed_s[-1])
    early, late = ((middle + side * half_s).clip(fixed_s[0], fixed_s[-1]) for side in (-1, 1))
    chord = np.interp(late, fixed_s, place[rows]) - np.interp(early, fixed_s, place[rows])
    return np.asarray(chord / (late - early))


def _batches(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """The same rows in blocks that start at a new fix, however the file was cut."""
    held = Samples()
    try:
        for block in blocks:
            if block.rejected:
                yield Samples(rejected=block.rejected)
            held = Samples.concatenate([held, block[:]])
            while len(held) >= _BATCH_ROWS:
                end = int(new_fixes(places(held[:_BATCH_ROWS])).max(initial=0)) or _BATCH_ROWS
                yield held[:end]
                held = held[end:]
    except DamagedArchiveError:
        yield held
        raise
    yield held
