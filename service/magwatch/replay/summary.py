"""What a replay came to, for programs and for people."""

from pathlib import PurePath
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from magwatch.conditioning.intake.stage import OUTAGES
from magwatch.messages import State, Time

WARM_UP_SCALES = 26
"""In longest time scales."""
_MANY_REFUSED = 0.05
_FEW_SAMPLES = 200


class Summary(BaseModel):
    """The content of ``--summary``."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, serialize_by_alias=True)

    schema_version: Literal[1] = Field(default=1, alias="schema")
    file: str
    format: str | None
    kind: str
    mode: str
    start: Time | None
    end: Time | None
    rate_hz: float | None
    samples: int
    """Records accepted."""
    rejected: int
    """Records refused."""
    rejected_by_reason: dict[str, int]
    glitches: dict[str, int]
    hours_watched: float
    windows: int
    windows_over_threshold: int
    alarms: int
    noise: float | None
    unit: str
    threshold: float | None
    threshold_floor: float | None
    state: State
    """At the end of the recording, as are noise, the thresholds and reason."""
    reason: str

    @property
    def duration_s(self) -> float:
        """By the count of samples where the clock has gone back."""
        span_s = (self.end - self.start).total_seconds() if self.start and self.end else 0.0
        if self.rate_hz and (span_s < 0 or self.glitches.get("clock_step")):
            return self.samples / self.rate_hz
        return max(span_s, 0.0)

    @property
    def refused_share(self) -> float:
        return self.rejected / max(self.rejected + self.samples, 1)


def describe(summary: Summary, longest_scale_s: float | None) -> str:
    """A few lines for a person. They say so if the silence of a replay means nothing."""
    rate = f" at {summary.rate_hz:.4g} Hz" if summary.rate_hz else ""
    length = duration(summary.duration_s)
    lines = [
        f"{summary.file}: {summary.format}, {_count(summary.samples, 'sample')}{rate}, {length}"
    ]
    if summary.rejected:
        lines.append(
            f"Refused {_count(summary.rejected, 'record')}: {_tally(summary.rejected_by_reason)}"
        )
    if any(summary.glitches.values()):
        lines.append(f"Glitches: {_tally(summary.glitches)}")
    if summary.windows:
        watched = duration(3600 * summary.hours_watched)
        lines.append(f"Watched {watched} in mode {summary.mode}: {_count(summary.alarms, 'alarm')}")
        if summary.state != "watching":
            lines.append(f"Ended {summary.state}: {summary.reason}")
    else:
        lines.append(_why_unwatched(summary, longest_scale_s))
    if summary.refused_share >= _MANY_REFUSED:
        lines.append(
            f"WARNING: {summary.refused_share:.0%} of the records were refused,"
            " so objects may have been missed or misjudged"
        )
    elif summary.windows and any(map(summary.glitches.get, OUTAGES.values())):
        unwatched = 1 - 3600 * summary.hours_watched / max(summary.duration_s, 1.0)
        if unwatched >= _MANY_REFUSED:
            lines.append(
                f"WARNING: the sensor stopped measuring at times, and {unwatched:.0%} of the"
                " recording was not watched, gaps and turns included"
            )
    return "\n".join(lines)


def headline(summary: Summary) -> str:
    """One line, for the top of a picture."""
    watched = f"{duration(3600 * summary.hours_watched)} watched of {duration(summary.duration_s)}"
    if summary.refused_share >= _MANY_REFUSED:
        watched += f", {summary.refused_share:.0%} of the records REFUSED"
    name = PurePath(summary.file).name
    return f"{name}, mode {summary.mode}: {_count(summary.alarms, 'alarm')}, {watched}"


def describe_refusal(summary: Summary) -> str:
    """For a recording of which the detector could use nothing."""
    refused = _tally(summary.rejected_by_reason)
    return f"{summary.file}: no samples: every record was refused ({refused})"


def _why_unwatched(summary: Summary, longest_scale_s: float | None) -> str:
    too_short = "Too short to watch, so nothing was searched"
    warm_up_s = WARM_UP_SCALES * (longest_scale_s or 0)
    if summary.state != "degraded" and 0 < summary.duration_s < warm_up_s:
        needed = duration(warm_up_s)
        return f"{too_short}: at this speed and range, learning the noise takes up to {needed}"
    if summary.state == "warming" and (summary.rate_hz or summary.samples < _FEW_SAMPLES):
        return f"{too_short}: the detector was still {summary.reason}"
    return f"Nothing was watched: {summary.reason}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _tally(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count
    )


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
