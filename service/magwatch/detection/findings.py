"""What the search reports, in units of rows."""

from dataclasses import dataclass

from magwatch.detection.fitting import Fit
from magwatch_adapters.samples import Floats


@dataclass(frozen=True)
class Hit:
    """A window over its threshold."""

    end: int
    scale: int
    centre: float
    samples: float
    range_m: float
    statistic: float
    threshold: float
    height: float
    """The statistic over the Gaussian threshold, which no clutter has raised."""

    @property
    def excess(self) -> float:
        return self.statistic / self.threshold


@dataclass(frozen=True)
class Raised:
    """The decision that there is a target, made when the stream had ``stop`` rows."""

    hit: Hit
    stop: int


@dataclass(frozen=True)
class Pass:
    """A fitted dipole, and the channels around it from row ``start``, NaN where missing."""

    hit: Hit
    fit: Fit
    start: int
    data: Floats
    leftover: float
    """The energy that stays in the stream."""
    echo: float
    """The statistic that its traces may still give, for as long as the filter remembers."""


@dataclass(frozen=True)
class Final:
    """The last word on what was ``raised``. No pass is ``found`` if later rows showed a fault."""

    raised: Raised
    found: Pass | None
