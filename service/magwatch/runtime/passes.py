"""One id for each pass, across restarts of the service or of a detector."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from magwatch.messages import Alarm
from magwatch.runtime.storage.journal import Entry

_MOST_PASSES = 500
_FAINT = 0.1
_WINDOW_SCALES = 6
_CUT_SHORT = "the detector stopped during this pass; the estimates are from when it was raised"
_parsed = Alarm.model_validate_json


class _Extent(NamedTuple):
    cpa_s: float
    statistic: float
    reach_s: float
    """How far from its closest approach the pass could raise an alarm."""

    @classmethod
    def of(cls, alarm: Alarm) -> Self:
        """A dipole's field falls with the third power of distance and its statistic with the sixth.

        One time scale is added for the error in an early estimate.
        """
        strength = max(alarm.statistic / alarm.threshold, 1.0)
        reach_s = (alarm.time_scale_s or 0.0) * (1 + strength ** (1 / 6))
        return cls(alarm.cpa_time.timestamp(), alarm.statistic, reach_s)


@dataclass(slots=True)
class _Pass:
    stretch: int | None
    """How many interruptions came before it. None if its time cannot be compared with ours."""
    extent: _Extent
    raised: str = ""
    final: str = ""
    """The messages as JSON, which takes a fifth of the memory."""

    def note(self, alarm: Alarm) -> Alarm:
        setattr(self, alarm.state, alarm.model_dump_json(exclude={"waveform"}))
        if alarm.state == "final" or not self.final:
            self.extent = _Extent.of(alarm)
        return alarm


class Passes:
    """The latest passes of one sensor.

    A new detector knows nothing of the one before it. Given the rest of a pass, or the same
    samples again, it would raise that pass under a new id; here it gets the old one.
    """

    def __init__(self, journalled: Iterable[Entry], now_s: float) -> None:
        self._stretch = 0
        self._passes: dict[str, _Pass] = {}
        self._open_as: dict[str, str] = {}
        for entry in journalled:
            # If the host's clock has gone back, the same time stamp no longer means the same pass.
            stretch, alarm = self._stretch if entry.written_s <= now_s else None, entry.alarm
            self._passes.setdefault(entry.id, _Pass(stretch, _Extent.of(alarm))).note(alarm)

    @property
    def finals(self) -> list[Alarm]:
        return [_parsed(seen.final) for seen in self._passes.values() if seen.final]

    def interrupt(self) -> list[Alarm]:
        """Notes that the detector lost its memory. Returns a final for each pass it left open."""
        self._stretch += 1
        self._open_as.clear()
        orphans = [seen for seen in self._passes.values() if not seen.final]
        closing = {"state": "final", "caution": _CUT_SHORT}
        return [seen.note(_parsed(seen.raised).model_copy(update=closing)) for seen in orphans]

    def identify(self, alarm: Alarm, longest_scale_s: float = 0.0) -> Alarm:
        """The message to send: ``alarm``, or a repeat of what was said of its pass before."""
        pass_id = (
            self._open_as.pop(alarm.id, None)
            or self._earlier_id(alarm, longest_scale_s)
            or self._unused(alarm.id)
        )
        if alarm.state == "raised":
            self._open_as[alarm.id] = pass_id
        seen = self._passes.setdefault(pass_id, _Pass(self._stretch, _Extent.of(alarm)))
        if len(self._passes) > _MOST_PASSES:
            del self._passes[next(iter(self._passes))]
        if said := getattr(seen, alarm.state):
            return _parsed(said)
        return seen.note(alarm.model_copy(update={"id": pass_id}))

    def _earlier_id(self, alarm: Alarm, longest_scale_s: float) -> str | None:
        namesake = self._passes.get(alarm.id)
        if namesake and namesake.stretch is not None:
            return alarm.id
        extent = _Extent.of(alarm)
        near = [
            (abs(extent.cpa_s - seen.extent.cpa_s), pass_id)
            for pass_id, seen in self._passes.items()
            if seen.stretch not in (None, self._stretch)
            and _could_be_one(extent, seen.extent, longest_scale_s)
        ]
        return min(near)[1] if near else None

    def _unused(self, wanted: str) -> str:
        choices = itertools.chain([wanted], (f"{wanted}-{n}" for n in itertools.count(2)))
        return next(choice for choice in choices if choice not in self._passes)


def _could_be_one(new: _Extent, earlier: _Extent, longest_scale_s: float) -> bool:
    """A detector that begins near a strong pass cannot take all of it out, and what is left shows
    faintly in every window that overlaps it."""
    apart_s = abs(new.cpa_s - earlier.cpa_s)
    faint = new.statistic < _FAINT * earlier.statistic
    overlaps = apart_s <= _WINDOW_SCALES * longest_scale_s
    return (faint and overlaps) or apart_s <= new.reach_s + earlier.reach_s
