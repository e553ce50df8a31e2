"""Second recordings joined onto the sensor's, with a word when one turns out to be of no use."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from magwatch_adapters.errors import InputError
from magwatch_adapters.joining import with_navigation, with_reference
from magwatch_adapters.recordings import Recording, look_ahead
from magwatch_adapters.samples import NAVIGATION_AND_AGL, Samples
from magwatch_adapters.timing.dates import DateMender
from magwatch_adapters.units import field_columns, unit_warning

_PREVIEW_ROWS = 500
_ENOUGH_COVER = 0.95

Note = Callable[[str], object]


def add_reference(blocks: Iterable[Samples], reference: Recording, note: Note) -> Iterator[Samples]:
    start, others = _timed(reference)
    if not field_columns(start.columns):
        raise InputError(f"{reference.name}: holds no magnetic field to serve as a reference")
    if warning := unit_warning(start):
        note(f"{reference.name}: {warning}")
    joined = _join(with_reference, blocks, others, reference.name, note)
    return _noting_cover(joined, ("ref_f", "ref_bx"), reference.name, note)


def add_navigation(blocks: Iterable[Samples], log: Recording, note: Note) -> Iterator[Samples]:
    start, others = _timed(log)
    if start.columns.keys().isdisjoint(NAVIGATION_AND_AGL):
        raise InputError(f"{log.name}: holds no position, speed, course or attitude")
    joined = _join(with_navigation, blocks, others, log.name, note)
    located = np.isfinite(start.column("lat")).any()
    return _noting_cover(joined, ("lat",) if located else NAVIGATION_AND_AGL, log.name, note)


def _join(
    join: Callable[[Iterable[Samples], Iterable[Samples]], Iterator[Samples]],
    blocks: Iterable[Samples],
    others: Iterable[Samples],
    name: str,
    note: Note,
) -> Iterator[Samples]:
    first, blocks = look_ahead(blocks, _PREVIEW_ROWS)
    time = Samples.concatenate(first).column("time")[:_PREVIEW_ROWS]
    time = time[np.isfinite(time)]
    dates = DateMender(float(np.median(time)) if len(time) else 0.0)
    yield from join(blocks, map(dates.mend, others))
    if dates.mended:
        note(f"{name}: {dates.mended}, so it was moved to the recording's day")


def _timed(recording: Recording) -> tuple[Samples, Iterator[Samples]]:
    first, blocks = look_ahead(recording, _PREVIEW_ROWS)
    start = Samples.concatenate(first)
    if "time" not in start.columns:
        raise InputError(f"{recording.name}: its records carry no time, so it cannot be joined")
    return start, blocks


def _noting_cover(
    blocks: Iterable[Samples], columns: Sequence[str], name: str, note: Note
) -> Iterator[Samples]:
    rows = covered = 0
    for block in blocks:
        rows += len(block)
        covered += np.isfinite([block.column(column) for column in columns]).any(axis=0).sum()
        yield block
    if rows and not covered:
        note(f"{name}: none of its times match the recording's, so it was not used")
    elif covered < _ENOUGH_COVER * rows:
        note(f"{name}: covers only {covered / rows:.0%} of the recording")
