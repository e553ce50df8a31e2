"""One pass of a stream of samples through a detector."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.detector import Detector
from magwatch.messages import Alarm, Trace, Track, from_unix
from magwatch.replay.summary import Summary
from magwatch.settings import DetectorSettings
from magwatch_adapters.recordings import DamagedArchiveError
from magwatch_adapters.samples import Samples

_LATEST_TIME_S = 1e10


class Replay:
    """Drives a detector, and keeps what the summary needs.

    ``on_survey`` is called with the final alarms and the track of each block. ``ids`` has those of
    the alarms of other recordings in the same list, and is added to.
    """

    def __init__(
        self,
        settings: DetectorSettings,
        compensation: Compensation | None = None,
        on_trace: Callable[[Trace], None] | None = None,
        on_survey: Callable[[Sequence[Alarm], Sequence[Track]], None] | None = None,
        ids: set[str] | None = None,
    ) -> None:
        self._on_survey, self._ids = on_survey, ids
        self._tracks: list[Track] = []
        on_track = self._tracks.append if on_survey else None
        self.detector = Detector(
            settings, compensation=compensation, on_trace=on_trace, on_track=on_track
        )
        self.damage: DamagedArchiveError | None = None
        """Why the stream ended early, if it did."""
        self._kind = settings.kind
        self._start_s: float | None = None
        self._alarms = 0

    def final_alarms(self, blocks: Iterable[Samples]) -> Iterator[Alarm]:
        """Without those rejected."""
        try:
            for block in blocks:
                if self._start_s is None:
                    time = block.column("time")
                    self._start_s = next(iter(time[np.abs(time) < _LATEST_TIME_S]), None)
                yield from self._finals(self.detector.feed(block))
        except DamagedArchiveError as error:
            self.damage = error
        yield from self._finals(self.detector.flush())

    def summary(self, file: str, format: str | None) -> Summary:
        status = self.detector.status()
        shared = {
            name: getattr(status, name) for name in Summary.model_fields.keys() & dict(status)
        }
        return Summary.model_validate(
            shared
            | {
                "file": file,
                "format": format,
                "kind": self._kind,
                "start": None if self._start_s is None else from_unix(float(self._start_s)),
                "end": status.time,
                "rejected": sum(status.rejected.values()),
                "rejected_by_reason": status.rejected,
                "alarms": self._alarms,
            }
        )

    def _finals(self, alarms: list[Alarm]) -> list[Alarm]:
        finals = [alarm for alarm in alarms if alarm.state == "final"]
        finals = [self._with_unused_id(alarm) for alarm in finals if alarm.verdict != "rejected"]
        self._alarms += len(finals)
        if self._on_survey:
            self._on_survey(finals, self._tracks)
            self._tracks.clear()
        return finals

    def _with_unused_id(self, alarm: Alarm) -> Alarm:
        """Recordings that carry no date may well have passes at the same time."""
        if self._ids is None:
            return alarm
        names = (alarm.id + f"-{n}" * (n > 1) for n in count(1))
        name = next(name for name in names if name not in self._ids)
        self._ids.add(name)
        return alarm.model_copy(update={"id": name})
