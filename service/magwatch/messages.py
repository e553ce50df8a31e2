"""What a detector says: alarms and status for subscribers, traces for displays."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from magwatch_adapters.samples import Floats


def format_time(moment: datetime) -> str:
    """ISO 8601 in UTC, to the millisecond."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def from_unix(seconds: float) -> datetime:
    """The moment of a time stamp, to the millisecond."""
    return datetime.fromtimestamp(round(seconds, 3), UTC)


def rounded(value: float, digits: int = 4) -> float:
    """To the digits that mean something."""
    return float(f"{value:.{digits}g}")


def known(value: float | None) -> float | None:
    """Rounded, and None in place of NaN."""
    return rounded(value) if value is not None and math.isfinite(value) else None


Time = Annotated[datetime, PlainSerializer(format_time, when_used="json")]
State = Literal["warming", "watching", "degraded", "stale"]
Verdict = Literal["dipole", "extended", "rejected"]


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, serialize_by_alias=True)


class Position(_Message):
    """WGS 84, in degrees."""

    lat: float
    lon: float


class Waveform(_Message):
    """The data around a pass and the dipole fitted to it, as one list per channel."""

    channels: list[str]
    unit: str
    seconds: list[float]
    """From the closest approach."""
    data: list[list[float | None]]
    fitted: list[list[float]]


class Alarm(_Message):
    """One pass, sent twice under one id: raised, then final. Unknown values are null."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: str
    state: Literal["raised", "final"]
    sensor: str
    mode: str
    cpa_time: Time
    """The time of closest approach."""
    raised_time: Time
    """The time stamp of the newest sample that the decision to raise needed."""
    statistic: float
    threshold: float
    verdict: Verdict | None = None
    """In final: one dipole, a real anomaly that no single dipole fits, or a fault or noise."""
    false_alarms_per_hour: float | None = None
    """How often the noise seen so far gives an alarm this strong."""
    fit: float | None = None
    """The share of the anomaly that a dipole explains, from 0 to 1."""
    peak_nt: float | None = None
    time_scale_s: float | None = None
    """Range over speed."""
    range_m: float | None = None
    across_track_m: float | None = None
    """Positive to starboard."""
    below_m: float | None = None
    moment_am2: float | None = None
    sensor_position: Position | None = None
    target_position: Position | None = None
    caution: str | None = None
    """Why the estimates may be off, such as a turn during the pass."""
    waveform: Waveform | None = Field(default=None, exclude=True, repr=False)
    """On final alarms, for displays. Not part of the message."""


class Sensitivity(_Message):
    """The weakest typical dipole that is found nine times in ten at one range."""

    range_m: float
    peak_nt: float
    moment_am2: float


class Status(_Message):
    """How a sensor is doing. Counts run from the start of the detector."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    sensor: str
    mode: str
    state: State
    reason: str
    time: Time | None = None
    """The time stamp of the newest sample."""
    rate_hz: float | None = None
    speed_mps: float | None = None
    position: Position | None = None
    noise: float | None = None
    """The part of a sample that the noise model cannot predict, in the quietest channel."""
    unit: str = "nT"
    """Of noise and of the trace."""
    statistic: float | None = None
    threshold: float | None = None
    threshold_floor: float | None = None
    """The threshold that Gaussian noise would need."""
    weakest: list[Sensitivity] = []
    """From the nearest range to the farthest."""
    swath_m: float | None = None
    """The width of ground on which the smallest object of interest is found nine times in ten."""
    samples: int = 0
    """Records accepted."""
    rejected: dict[str, int] = {}
    """Records refused, by reason."""
    glitches: dict[str, int] = {}
    """Faults mended, by kind."""
    hours_watched: float = 0.0
    windows: int = 0
    windows_over_threshold: int = 0
    alarms: int = 0


@dataclass(frozen=True)
class Trace:
    """A stretch of what the detector saw, one row per window. Unwatched rows hold NaN."""

    time: Floats
    """Unix seconds of each window's newest sample, shape (n,)."""
    anomaly: Floats
    """The channels less the Earth's field, shape (n, channels)."""
    channels: tuple[str, ...]
    statistic: Floats
    """The highest of ``bank``, times ``threshold``, shape (n,)."""
    threshold: Floats
    """The lowest among the ranges, shape (n,)."""
    bank: Floats
    """Statistic over threshold at each range, shape (n, ranges)."""
    range_m: Floats
    """Shape (ranges,). The set changes when the speed does."""
    delay_s: Floats
    """How far the centre of each range's window lies before ``time``, shape (ranges,)."""


@dataclass(frozen=True)
class Track:
    """A stretch of the sensor's path, what it read there, and how weak a dipole it could find.

    Stretches follow each other without overlap, and are cut at the same rows however the samples
    were. Columns have shape (n,), and hold NaN where the value is unknown.
    """

    sensor: str
    time: Floats
    """Unix seconds."""
    lat: Floats
    lon: Floats
    """Of the sensor itself, after its offset and layback."""
    course: Floats
    """In radians from north."""
    speed_mps: Floats
    height_m: Floats
    """Above the ground: the column agl, or else the setting."""
    field_nt: Floats
    """The total field with every anomaly in it, but for a level that may jump at a gap."""
    unwatched: NDArray[np.str_]
    """Why a row was not searched, such as ``turn``, ``gap`` or ``warm-up``; empty if it was."""
    noise_nt: float
    """The part of one reading that the noise model cannot predict."""
    range_m: Floats
    """Ascending, shape (ranges,)."""
    weakest_nt: Floats
    """The peak of the weakest typical dipole found nine times in ten, shape (n, ranges)."""
