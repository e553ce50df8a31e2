"""Joining recordings, where each side can be read whenever it is needed."""

from collections.abc import Iterable, Iterator

import numpy as np

from magwatch_adapters.joining.companions import Companion, Navigation, Reference, settled_times
from magwatch_adapters.samples import Floats, Samples

_LOOK_BACK_S = 300.0
"""How far the sensor's clock may be set back and still be joined."""


def with_reference(sensor: Iterable[Samples], reference: Iterable[Samples]) -> Iterator[Samples]:
    """The sensor's blocks with ``ref_`` columns, NaN where the reference has no data."""
    return _join(sensor, reference, Reference())


def with_navigation(sensor: Iterable[Samples], navigation: Iterable[Samples]) -> Iterator[Samples]:
    """The sensor's blocks with the position, speed, course and attitude at each sample."""
    return _join(sensor, navigation, Navigation())


def _join(
    sensor: Iterable[Samples], other: Iterable[Samples], companion: Companion
) -> Iterator[Samples]:
    """Reads ``other`` only as far ahead as the sensor needs."""
    blocks = iter(other)
    waiting = Samples()
    for block in sensor:
        waiting = Samples.concatenate([waiting, block])
        if waiting.rejected:
            yield Samples(rejected=waiting.rejected)
        # The last row stays, since only the next can show whether its stamp is wild.
        needed_s = settled_times(waiting.column("time"))[:-1]
        yield from _join_rows(waiting[:-1], needed_s, blocks, companion)
        waiting = waiting[-1:]
    yield from _join_rows(waiting, settled_times(waiting.column("time")), blocks, companion)


def _join_rows(
    rows: Samples, needed_s: Floats, blocks: Iterator[Samples], companion: Companion
) -> Iterator[Samples]:
    while len(rows):
        companion.forget_before(needed_s[0] - _LOOK_BACK_S)
        uncovered = np.flatnonzero(needed_s > companion.covered_s)
        ready = uncovered[0] if len(uncovered) else len(rows)
        if not ready:
            if (block := next(blocks, None)) is not None:
                companion.add(block)
                continue
            ready = len(rows)
        yield companion.join(rows[:ready])
        rows, needed_s = rows[ready:], needed_s[ready:]
