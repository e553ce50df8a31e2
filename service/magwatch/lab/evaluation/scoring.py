"""Runs the streaming detector and holds its alarms against the truth."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.detector import Detector
from magwatch.lab.evaluation.report import Panel, Row, progress
from magwatch.lab.simulation import Passes, Scene, Truth
from magwatch.messages import Alarm, Status
from magwatch.settings import MODES, DetectorSettings, Kind
from magwatch_adapters.samples import Samples

KINDS: dict[str, Kind] = {mode: kind for kind in reversed(MODES) for mode in MODES[kind]}
"""The simplest kind of sensor that has each mode."""
MATCH_SCALES = 3.0
"""An alarm finds a pass if it is within this many of its time scales of the closest approach."""
SCALES_APART = 40
"""Of the longest time scale, before the first pass and between passes."""
_BLOCK_ROWS = 20_000


@dataclass(frozen=True)
class Outcome:
    """The final alarms of a run, and the detector's last word."""

    alarms: list[Alarm]
    status: Status
    passes: Sequence[Truth] = ()

    @property
    def found(self) -> list[tuple[Truth, Alarm]]:
        """Each pass that has an alarm, with the nearest one. No alarm counts twice."""
        times_s = np.array([alarm.cpa_time.timestamp() for alarm in self.alarms])
        pairs = []
        for truth in self.passes if self.alarms else ():
            apart_s = np.abs(times_s - truth.cpa_time.timestamp())
            if apart_s[nearest := apart_s.argmin()] <= MATCH_SCALES * truth.time_scale_s:
                pairs.append((truth, self.alarms[nearest]))
                times_s[nearest] = np.inf
        return pairs

    @property
    def pd(self) -> float:
        return len(self.found) / len(self.passes) if self.passes else math.nan

    def row(self) -> Row:
        found = len(self.found)
        return {
            "passes": len(self.passes),
            "found": found,
            "pd": self.pd if self.passes else None,
            "other_alarms": len(self.alarms) - found,
            "hours_watched": self.status.hours_watched,
        }


def watch(
    settings: DetectorSettings, blocks: Iterable[Samples], compensation: Compensation | None = None
) -> tuple[list[Alarm], Status]:
    detector = Detector(settings, compensation=compensation)
    finals = []
    for block in blocks:
        finals += _finals(detector.feed(block))
    return finals + _finals(detector.flush()), detector.status()


def fly(
    scene: Scene, settings: DetectorSettings, compensation: Compensation | None = None
) -> Outcome:
    """Watch a whole scene."""
    total = math.ceil((scene.duration_s or 0) * scene.sensor.rate_hz / _BLOCK_ROWS)
    blocks = progress(scene.blocks(_BLOCK_ROWS), settings.active_mode, total)
    return Outcome(*watch(settings, blocks, compensation), scene.truth())


def with_passes(
    scene: Scene,
    count: int,
    range_m: tuple[float, float],
    *,
    farthest_m: float | None = None,
    **size: float,
) -> Scene:
    """The scene, just long enough for so many passes, with room for a detector to settle."""
    apart_s = SCALES_APART * (farthest_m or range_m[1]) / scene.track.speed_mps
    passes = Passes(first_s=1.1 * apart_s, every_s=apart_s, range_m=range_m, **size)
    return scene.model_copy(update={"targets": passes, "duration_s": (count + 1.05) * apart_s})


def level_for(pd: float, levels: Sequence[float], pds: Sequence[float]) -> float | None:
    """The level from which on Pd stays at ``pd`` or more. None if no two levels bracket it."""
    short = np.flatnonzero(np.less(pds, pd))
    if len(short) == 0 or short[-1] == len(levels) - 1:
        return None
    pair = slice(short[-1], short[-1] + 2)
    return float(np.interp(pd, pds[pair], levels[pair]))


def rate_row(alarms: int, hours: float) -> Row:
    """A rate with its exact 95 % Poisson interval."""
    low = gammaincinv(alarms, 0.025) if alarms else 0.0
    counts = {"per_hour": alarms, "low_95": low, "high_95": gammaincinv(alarms + 1, 0.975)}
    rates: Row = {name: count / hours if hours else None for name, count in counts.items()}
    return {"alarms": alarms, "hours_watched": hours, **rates}


def pd_panel(
    x_label: str, x: Sequence[float], curves: Mapping[str, list[float]], *, log_x: bool = False
) -> Panel:
    return Panel(title="", x_label=x_label, y_label="Pd", x=[*x], curves={**curves}, log_x=log_x)


def _finals(alarms: list[Alarm]) -> list[Alarm]:
    return [
        alarm.model_copy(update={"waveform": None}) for alarm in alarms if alarm.state == "final"
    ]
