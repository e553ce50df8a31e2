"""What is kept of a contact, so that it can be revised after a restart or on the next day."""

from typing import NamedTuple, Self

from pydantic import BaseModel, ConfigDict

from magwatch.messages import Alarm, Position
from magwatch.settings import DetectorSettings
from magwatch.survey.messages import Contact, Profile


class Pass(NamedTuple):
    """What a final alarm says of its object."""

    alarm: str
    sensor: str
    time_s: float
    position: Position
    """The sensor's, at the closest approach."""
    range_m: float
    peak_nt: float | None
    floor_nt: float
    """The peak at which this pass would just have raised an alarm."""
    extended: bool
    course: float | None = None
    """In radians from north, once the track has told it."""
    target: Position | None = None
    below_m: float | None = None
    moment_am2: float | None = None
    """These three only from a sensor that locates an object in one pass."""

    @classmethod
    def of(cls, alarm: Alarm, settings: DetectorSettings) -> Self | None:
        """None for an alarm that shows no object at a known place."""
        if alarm.state != "final" or alarm.verdict == "rejected" or not alarm.sensor_position:
            return None
        near_m, far_m = settings.range_m
        strength = max(alarm.statistic / alarm.threshold, 1.0) if alarm.threshold > 0 else 1.0
        return cls(
            alarm.id,
            alarm.sensor,
            alarm.cpa_time.timestamp(),
            alarm.sensor_position,
            range_m=min(max(alarm.range_m or near_m, near_m / 4), 1.5 * far_m),
            peak_nt=alarm.peak_nt,
            floor_nt=(alarm.peak_nt or 0.0) / strength**0.5,
            extended=alarm.verdict == "extended",
            target=alarm.target_position,
            below_m=alarm.below_m,
            moment_am2=alarm.moment_am2,
        )

    @property
    def strength(self) -> float:
        """Its peak over its floor, which holds even where the alarm's range is far out."""
        return self.peak_nt / self.floor_nt if self.peak_nt and self.floor_nt else 0.0


class Dipole(NamedTuple):
    position: Position
    below_m: float
    moment_am2: tuple[float, float, float]
    """North, east and down."""


class Mistie(NamedTuple):
    """How far two lines of one sensor disagree, along the first, on where an object lies."""

    sensor: str
    along_m: float
    variance_m2: float
    """Of the fit alone."""
    lag_gain: float
    """The mistie that a metre of lag gives: 2 for opposite lines, 0 for parallel ones."""
    apart_s: float


class Evidence(BaseModel):
    model_config = ConfigDict(frozen=True)

    passes: tuple[Pass, ...]
    dipoles: tuple[Dipole, ...] = ()
    """One for a point, and any number that stand in for an extended object."""
    mistie: Mistie | None = None
    explained: bool = False
    """Whether the dipoles leave nothing of its passes that calls for another object."""

    @property
    def strongest(self) -> Pass:
        return max(self.passes, key=lambda each: each.strength)


class Dossier(NamedTuple):
    """One revision of a contact."""

    contact: Contact
    evidence: Evidence
    profiles: list[Profile] | None = None
    """None if they are those of the revision before."""
