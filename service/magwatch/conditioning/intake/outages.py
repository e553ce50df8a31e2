"""Which of a sensor's columns have stopped measuring, and what to say of it."""

import numpy as np

from magwatch.conditioning.intake.validity import Reading
from magwatch.conditioning.rows import Indices, Mask, hold, latest
from magwatch_adapters.samples import Floats

_DEAD_S, _RECOVERED_S = 10.0, 60.0
"""A change of channels costs a warm-up, so it waits. Saturation, which a pass can cause, gets as
long as recovery."""
_PATIENCE, _RECENT = 20, 200
_MANY_LOST, _SCATTERED = 0.25, 8
_CAUSES = {
    Reading.UNTIMELY: "time stamps are missing, repeat or run backwards",
    Reading.ABSENT: "samples have no value for {}",
    Reading.FILL: "the sensor sends fill values for {}: it may have lost lock",
    Reading.LOST_LOCK: "the sensor has lost lock on {}",
    Reading.STUCK: "the sensor is stuck on one reading of {}",
    Reading.COPY: "{} is a copy of f1",
    Reading.CLIPPED: "the sensor is saturated, or stuck at an extreme reading of {}",
}


class Outages:
    """A column is dead once it has failed for long, and until it has worked for longer."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns = np.array(columns)
        self._since = np.full(3 * len(columns), np.nan)
        self._dead = np.zeros(len(columns), bool)
        self._latest, self._failing_s = np.zeros(len(columns), np.intp), 0.0
        self._recent = np.zeros((_RECENT, len(columns)), np.intp)
        """The verdicts of each record, at its number modulo the length."""
        self._records = 0

    def arrive(self, records: int) -> Indices:
        """Numbers the next records. Each counts as untimely until its verdicts come."""
        numbers = np.arange(self._records, self._records + records)
        self._recent[numbers[-_RECENT:] % _RECENT] = Reading.UNTIMELY
        self._records += records
        return numbers

    def dead(self, numbers: Floats, verdicts: Indices, time: Floats) -> Mask:
        """For each record, the columns to do without. While all fail, none is given up."""
        first = numbers.searchsorted(self._records - _RECENT)
        self._recent[numbers[first:].astype(np.intp) % _RECENT] = verdicts[first:]
        bad, before, self._latest = verdicts > Reading.SUSPECT, self._latest, verdicts[-1]
        if not (bad.any() or self._dead.any()):
            self._since[:] = time[-1]
            return bad
        again = bad & np.vstack([before > Reading.SUSPECT, bad[:-1]])
        lasting = again | (verdicts >= Reading.STUCK)
        resets = np.hstack([~bad, ~bad | bad.all(axis=1, keepdims=True), lasting])
        self._since[np.isnan(self._since)] = time[0]
        since = hold(np.where(resets, time[:, None], np.nan), self._since)
        failing_s, alone_s, working_s = np.hsplit(np.abs(time[:, None] - since), 3)
        dies = alone_s >= np.where(verdicts == Reading.CLIPPED, _RECOVERED_S, _DEAD_S)
        died = latest(np.vstack([self._dead, dies]))
        dead = (died > latest(np.vstack([~self._dead, ~bad & (working_s >= _RECOVERED_S)])))[1:]
        self._since, self._dead, self._failing_s = since[-1], dead[-1], failing_s[-1].max()
        return np.asarray(dead)

    def fault(self, held: int) -> str | None:
        """What is wrong, leaving out the newest records, ``held`` until their stamps are sure."""
        recent = self._recent[np.arange(self._records, self._records + _RECENT - held) % _RECENT]
        lost = recent.max(axis=1) > Reading.SUSPECT
        if self._latest.max() >= Reading.STUCK or (lost[-1] and self._failing_s >= _DEAD_S):
            return self._cause(self._latest)
        if lost[-_PATIENCE:].all():
            return self._cause(recent[-1])
        if lost.mean() > _MANY_LOST and (lost[1:] & ~lost[:-1]).sum() >= _SCATTERED:
            return f"many samples are lost: {self._cause(recent[lost][-1])}"
        dead = ", ".join(self._columns[self._dead])
        return f"{dead} had stopped measuring, and has yet to prove itself" if dead else None

    def _cause(self, verdicts: Indices) -> str:
        worst = max(int(verdicts.max()), Reading.UNTIMELY)
        return _CAUSES[worst].format(", ".join(self._columns[verdicts == worst]))
