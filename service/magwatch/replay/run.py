"""One pass of a stream of samples through a detector."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.detector import Detector
from magwatch.messages import Alarm, Trace, from_unix
from magwatch.replay.summary import Summary
from magwatch.settings import DetectorSettings
from magwatch_adapters.recordings import DamagedArchiveError
from magwatch_adapters.samples import Samples

_LATEST_TIME_S = 1e10


class Replay:
    """Drives a detector, and keeps what the summary needs."""

    def __init__(
        self,
        settings: DetectorSettings,
        compensation: Compensation | None = None,
        on_trace: Callable[[Trace], None] | None = None,
    ) -> None:
        self.detector = Detector(settings, compensation=compensation, on_trace=on_trace)
        self.damage: DamagedArchiveError | None = None
        """Why the stream ended early, if it did."""
        self._kind = settings.kind
        self._start_s: float | None = None
        self._alarms = 0

    def final_alarms(self, blocks: Iterable[Samples]) -> Iterator[Alarm]:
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
        self._alarms += len(finals)
        return finals
