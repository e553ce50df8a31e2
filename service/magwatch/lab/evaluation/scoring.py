"""Runs the streaming detector and holds its alarms against the truth."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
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
    """The final alarms of a run but for the rejected, and the detector's last word."""

    alarms: list[Alarm]
    status: Status
    passes: Sequence[Truth] = ()
    rejected: int = 0
    """Alarms that were raised and then withdrawn."""
    heard_s: Mapping[str, float] = field(default_factory=dict)
    """For each id, the newest time stamp that had been fed when its first message came."""
    match_scales: float = MATCH_SCALES

    @property
    def found(self) -> list[tuple[Truth, Alarm]]:
        """Each pass that has an alarm, with that alarm."""
        times_s = [alarm.cpa_time.timestamp() for alarm in self.alarms]
        pairs = matches(self.passes, times_s, self.match_scales)
        return [(self.passes[truth], self.alarms[alarm]) for truth, alarm in pairs]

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
            "rejected": self.rejected,
            "hours_watched": self.status.hours_watched,
        }


def matches(passes: Sequence[Truth], times_s: ArrayLike, scales: float) -> list[tuple[int, int]]:
    """Indices of passes and times within so many D/V of each other: one to one, nearest first."""
    candidates: list[tuple[float, int, int]] = []
    for truth, one in enumerate(passes):
        apart = np.abs(np.subtract(times_s, one.cpa_time.timestamp())) / one.time_scale_s
        candidates += [(apart[time], truth, int(time)) for time in np.flatnonzero(apart <= scales)]
    pairs: dict[int, int] = {}
    taken = set()
    for _, truth, time in sorted(candidates):
        if truth not in pairs and time not in taken:
            pairs[truth] = time
            taken.add(time)
    return sorted(pairs.items())


def watch(
    settings: DetectorSettings,
    blocks: Iterable[Samples],
    passes: Sequence[Truth] = (),
    compensation: Compensation | None = None,
) -> Outcome:
    """Feeds the blocks to a new detector."""
    detector = Detector(settings, compensation=compensation)
    finals: list[Alarm] = []
    heard_s: dict[str, float] = {}

    def hear(messages: list[Alarm], now_s: float) -> None:
        for message in messages:
            heard_s.setdefault(message.id, now_s)
            if message.state == "final":
                finals.append(message.model_copy(update={"waveform": None}))

    now_s = -math.inf
    for block in blocks:
        now_s = np.fmax.reduce(block.column("time"), initial=now_s)
        hear(detector.feed(block), now_s)
    hear(detector.flush(), now_s)
    alarms = [alarm for alarm in finals if alarm.verdict != "rejected"]
    return Outcome(alarms, detector.status(), passes, len(finals) - len(alarms), heard_s)


def fly(
    scene: Scene, settings: DetectorSettings, compensation: Compensation | None = None
) -> Outcome:
    """Watch a whole scene."""
    total = math.ceil((scene.duration_s or 0) * scene.sensor.rate_hz / _BLOCK_ROWS)
    blocks = progress(scene.blocks(_BLOCK_ROWS), settings.active_mode, total)
    return watch(settings, blocks, scene.truth(), compensation)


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
