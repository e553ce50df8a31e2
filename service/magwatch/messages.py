"""What a detector says: alarms and status for subscribers, traces for displays."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from magwatch_adapters.samples import Floats


def format_time(moment: datetime) -> str:
    """ISO 8601 in UTC, to the millisecond."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def from_unix(seconds: float) -> datetime:
    """The moment of a time stamp, to the millisecond."""
    return datetime.fromtimestamp(round(seconds, 3), UTC)


def rounded(value: float) -> float:
    """To the digits that mean something."""
    return float(f"{value:.4g}")


def known(value: float | None) -> float | None:
    """Rounded, and None in place of NaN."""
    return rounded(value) if value is not None and math.isfinite(value) else None


Time = Annotated[datetime, PlainSerializer(format_time, when_used="json")]
State = Literal["warming", "watching", "degraded", "stale"]


class _Message(BaseModel):
    model_config = ConfigDict(
        frozen=True, populate_by_name=True, serialize_by_alias=True, use_attribute_docstrings=True
    )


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
