"""A first noise model, from rows that nothing has searched yet and that may hold targets."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from magwatch.conditioning.rows import BREAK, MISSING, NO_REFERENCE, Mask, Rows, flagged, join
from magwatch.detection.learnt import Learnt
from magwatch.detection.noise import CHANGES, NoiseModel
from magwatch.detection.quieting import invented_past, quieted
from magwatch.detection.stream import Stream
from magwatch.detection.whitening import Whitener

_WARM_UP = 26
"""In longest time scales of measured rows."""
_FEWEST_ROWS = 100
"""No model is fitted to fewer, however short the time scales."""
_CHECK = 12
"""After so many longest time scales, a stored model is tried."""
_MOST_ROWS = 5
"""Times the warm-up: older rows are dropped when gaps make up the rest."""


@dataclass(frozen=True)
class Start:
    """What a watch begins with. It searches the ``rows`` of the warm-up too."""

    past: Rows
    rows: Rows
    whitener: Whitener


class WarmUp:
    """Collects rows until they give a filter, or show that the one learnt earlier still holds."""

    def __init__(self, learnt: Learnt) -> None:
        self._learnt, self._block = learnt, learnt.pace.longest
        self._enough = max(_WARM_UP * self._block, _FEWEST_ROWS)
        self._needed = _CHECK * self._block if learnt.teacher.models[0].rows else self._enough
        self._blocks: list[Rows] = []
        self._measured = self._held = 0

    @property
    def seconds_left(self) -> float:
        return (self._needed - self._measured) * self._learnt.pace.interval_s

    def __call__(self, rows: Rows) -> tuple[Start | None, int]:
        """Takes the first so many of ``rows``; returns a start if it has one, and how many."""
        measured = self._measured + (~flagged(rows, MISSING)).cumsum()
        room = _MOST_ROWS * self._enough - self._held
        used = min(int(np.searchsorted(measured, self._needed)) + 1, len(rows), room)
        self._blocks.append(join(rows[:used]))
        self._measured, self._held = int(measured[used - 1]), self._held + used
        if self._measured < self._needed and used < room:
            return None, used
        held = join(*self._blocks)
        held["known"] = held["known"][-1]
        model = self._learnt.teacher.models[0]
        quiet, eventful = quieted(held, model.channels, self._block)
        past = invented_past(quiet, model.memory, self._block)
        if self._needed == self._enough:
            whitener = self._learn(past, quiet)
        else:  # So few rows cannot give the Earth's field around a pass.
            whitener = None if eventful else self._recall(past, quiet)
        start = None
        if whitener:
            start = Start(past, held, whitener.with_recovery(join(past, quiet)["values"]))
        if self._needed == self._enough:
            held = held[len(held) // 2 :]
        self._blocks, self._held, self._needed = [held], len(held), self._enough
        self._measured = int(np.count_nonzero(~flagged(held, MISSING)))
        return start, used

    def _recall(self, past: Rows, rows: Rows) -> Whitener | None:
        """The filter learnt earlier, if it whitens these rows."""
        whitener = self._learnt.teacher.whitener(with_reference=_has_reference(rows))
        if whitener and (count := int(_quiet(rows).sum())) > 20:
            white = whitener(join(past, rows)["values"])[_quiet(rows)]
            variances = np.diff(white, axis=0).var(axis=0) / 2
            if np.all(np.abs(np.log(variances + 1e-9)) < 0.2 + 5 / np.sqrt(count)):
                return whitener
        self._learnt.forget()
        return None

    def _learn(self, past: Rows, rows: Rows) -> Whitener | None:
        model = self._learnt.teacher.models[-1 if _has_reference(rows) else 0]
        whitener = _fit(model, join(past, rows))
        if not whitener or not flagged(rows, MISSING | BREAK).any():
            return whitener
        # The levels at the breaks are still rough, and the filter has learnt that as noise.
        stream = Stream(past, whitener, len(rows))
        while stream.stop < len(rows):
            stream.append(rows[stream.stop :])
            stream.mend_if_due()
        return _fit(model, stream.rows[-model.memory :])


def _has_reference(rows: Rows) -> bool:
    return not flagged(rows, NO_REFERENCE).any()


def _quiet(rows: Rows) -> Mask:
    """The rows that owe nothing to a gap, a break or the invented past."""
    quiet: Mask = ~binary_dilation(flagged(rows, MISSING | BREAK), iterations=2)
    quiet[:CHANGES] = False
    return quiet


def _fit(like: NoiseModel, rows: Rows) -> Whitener | None:
    model = NoiseModel(like.channels, like.inputs, like.memory, len(rows))
    model.learn(rows["values"], _quiet(rows[like.memory :]))
    return model.whitener()
