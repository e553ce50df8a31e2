"""Turns the work of a watch into alarms, traces and the figures of a status."""

from collections.abc import Callable
from typing import Any

import numpy as np

from magwatch.conditioning.motion import Motion
from magwatch.conditioning.rows import MISSING, NO_REFERENCE, Indices, flagged, hold
from magwatch.conditioning.tally import Tally
from magwatch.detection import outlook
from magwatch.detection.alarms import AlarmWriter
from magwatch.detection.bank import Bank
from magwatch.detection.findings import Final, Raised
from magwatch.detection.watch import Watch
from magwatch.messages import Alarm, Sensitivity, Trace, known, rounded
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Floats

_MOSTLY_MISSING = 0.5


class Reporter:
    """The observer of a sensor's watches."""

    def __init__(
        self, settings: DetectorSettings, tally: Tally, on_trace: Callable[[Trace], None] | None
    ) -> None:
        self._settings, self._tally, self._on_trace = settings, tally, on_trace
        self._writer = AlarmWriter(settings)
        self._alarms: list[Alarm] = []
        self._latest: Floats = np.empty(0)
        self._weakest: tuple[Bank | None, list[Sensitivity]] = None, []

    @property
    def tracing(self) -> bool:
        return self._on_trace is not None

    def found(self, watch: Watch, finding: Raised | Final) -> None:
        if isinstance(finding, Raised):
            self._tally.alarms += 1
            self._alarms.append(self._writer.raised(watch, finding))
        else:
            self._alarms.append(self._writer.final(watch, finding))

    def scanned(self, watch: Watch, ends: Indices, statistics: Floats) -> None:
        if self._on_trace:
            due = ends[:, None] % [scale.stride for scale in watch.bank.scales] == 0
            statistics = hold(
                np.where(due, statistics, np.nan), np.resize(self._latest, due.shape[1])
            )
            self._latest = statistics[-1]
            self._on_trace(outlook.trace(watch, ends, statistics))

    def collect(self) -> list[Alarm]:
        """The alarms since the last call."""
        alarms, self._alarms = self._alarms, []
        return alarms

    def figures(self, watch: Watch) -> dict[str, Any]:
        """The fields of a status that only a watch can fill."""
        levels = watch.threshold.levels
        if self._weakest[0] is not watch.bank:
            self._weakest = watch.bank, outlook.sensitivities(watch)
        traced = len(self._latest) == len(levels)
        statistics = self._latest if traced else outlook.latest_statistics(watch)
        nearest = (statistics / levels).argmax()
        slow, fast = watch.plan.speeds_mps
        return {
            "speed_mps": known(self._motion(watch).speed_mps or (slow if slow == fast else None)),
            "noise": rounded(watch.stream.whitener.sigma.min()),
            "statistic": rounded(statistics[nearest]),
            "threshold": rounded(levels[nearest]),
            "threshold_floor": rounded(watch.threshold.floors[nearest]),
            "weakest": self._weakest[1],
        }

    def trouble(self, watch: Watch) -> str | None:
        """Why a target could be missed or misplaced right now."""
        if flagged(watch.recent(20), MISSING).mean() > _MOSTLY_MISSING:
            return "most of the recent samples are missing"
        if flagged(watch.recent()[-1:], NO_REFERENCE)[0]:
            return "the reference is silent, so the Earth's field is learnt from the sensor alone"
        return watch.plan.limitation or self._motion(watch).unsteadiness

    def _motion(self, watch: Watch) -> Motion:
        return Motion.of(watch.recent(3 if self._settings.platform == "moving" else 0))
