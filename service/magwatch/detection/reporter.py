"""Turns the work of a watch into alarms, traces and the figures of a status."""

from collections.abc import Callable
from typing import Any

import numpy as np

from magwatch.conditioning.navigation.motion import Motion
from magwatch.conditioning.rows import MISSING, NO_REFERENCE, UNSETTLED, Rows, flagged, join
from magwatch.conditioning.tally import Tally
from magwatch.detection import outlook
from magwatch.detection.alarms import AlarmWriter
from magwatch.detection.bank import Bank
from magwatch.detection.findings import Final, Raised
from magwatch.detection.watch import Watch
from magwatch.detection.windows import Windows
from magwatch.messages import Alarm, Sensitivity, Trace, Track, known, rounded
from magwatch.settings import DetectorSettings

_MOSTLY_MISSING = 0.5


class Reporter:
    """The observer of a sensor's watches."""

    def __init__(
        self,
        settings: DetectorSettings,
        tally: Tally,
        on_trace: Callable[[Trace], None] | None,
        on_track: Callable[[Track], None] | None,
    ) -> None:
        self._on_track = on_track
        self._untracked: list[Rows] = []
        self._settings, self._tally, self._on_trace = settings, tally, on_trace
        self._writer = AlarmWriter(settings)
        self._alarms: list[Alarm] = []
        self._latest: Windows | None = None
        self._sensitivities: tuple[Bank | None, list[Sensitivity]] = None, []

    @property
    def tracing(self) -> bool:
        return self._on_trace is not None

    def found(self, watch: Watch, finding: Raised | Final) -> None:
        if isinstance(finding, Raised):
            self._tally.alarms += 1
            self._alarms.append(self._writer.raised(watch, finding))
        else:
            self._alarms.append(self._writer.final(watch, finding))

    def scanned(self, watch: Watch, windows: Windows) -> None:
        if self._on_trace:
            self._latest = outlook.held(watch, windows, self._latest)
            self._on_trace(outlook.trace(watch, self._latest))

    def passed(self, watch: Watch, rows: Rows) -> None:
        if not self._on_track or not len(rows):
            return
        rows, length = join(*self._untracked, rows), 2 * watch.pace.longest
        whole = len(rows) // length * length
        self._untracked = [rows[whole:]]
        weakest = self.figures(watch)["weakest"] if whole else []
        for part in rows[:whole].reshape(-1, length):
            missing = flagged(part, MISSING)
            field = part["values"][:, len(watch.channels.names) - 1]
            height = np.where(np.isnan(part["agl"]), self._settings.height_m or np.nan, part["agl"])
            self._on_track(
                Track(
                    self._settings.id,
                    part["time"],
                    part["lat"],
                    part["lon"],
                    part["course"],
                    part["speed"],
                    height,
                    np.where(missing, np.nan, field),
                    np.where(missing, "gap", ""),
                    float(watch.stream.whitener.sigma.min()),
                    np.array([at.range_m for at in weakest]),
                    np.tile([at.peak_nt for at in weakest], (length, 1)),
                )
            )

    def collect(self) -> list[Alarm]:
        """The alarms since the last call."""
        alarms, self._alarms = self._alarms, []
        return alarms

    def figures(self, watch: Watch) -> dict[str, Any]:
        """The fields of a status that only a watch can fill."""
        latest = self._latest
        if not latest or latest.clutter.shape[1] != len(watch.bank.scales):
            latest = outlook.newest(watch)
        statistics, levels = latest.statistics[-1], watch.levels(latest[-1:])[0]
        if self._sensitivities[0] is not watch.bank:
            self._sensitivities = watch.bank, outlook.sensitivities(watch, watch.threshold.floors)
        growth = (levels / watch.threshold.floors) ** (0.5 / watch.bank.receiver.degree)
        weakest = [
            Sensitivity(
                range_m=at.range_m,
                peak_nt=rounded(at.peak_nt * by),
                moment_am2=rounded(at.moment_am2 * by),
            )
            for at, by in zip(self._sensitivities[1], growth, strict=True)
        ]
        nearest = (statistics / levels).argmax()
        slow, fast = watch.plan.speeds_mps
        return {
            "speed_mps": known(self._motion(watch).speed_mps or (slow if slow == fast else None)),
            "noise": rounded(watch.stream.whitener.sigma.min()),
            "statistic": rounded(statistics[nearest]),
            "threshold": rounded(levels[nearest]),
            "threshold_floor": rounded(watch.threshold.floors[nearest]),
            "weakest": weakest,
        }

    def trouble(self, watch: Watch) -> str | None:
        """Why a target could be missed or misplaced right now."""
        if flagged(watch.recent(20), MISSING | UNSETTLED).mean() > _MOSTLY_MISSING:
            return "most of the recent samples are missing or unusable"
        if flagged(watch.recent()[-1:], NO_REFERENCE)[0]:
            return "the reference is silent, so the Earth's field is learnt from the sensor alone"
        return watch.plan.limitation or self._motion(watch).unsteadiness

    def _motion(self, watch: Watch) -> Motion:
        return Motion.of(watch.recent(3 if self._settings.platform == "moving" else 0))
