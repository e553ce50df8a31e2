"""What the search reports."""

from dataclasses import dataclass

from magwatch.conditioning.rows import Rows
from magwatch.detection.bank.plan import Plan
from magwatch.detection.components import Pass
from magwatch.messages import Verdict
from magwatch_adapters.samples import Floats


@dataclass(frozen=True, eq=False)
class Finding:
    """All that an alarm needs, in units of rows. Without a ``verdict`` it is only raised."""

    fit: Pass
    """The one dipole that fits best, with lengths in units of ``range_m``."""
    range_m: float
    extent: tuple[int, int]
    """The rows that the object takes up."""
    statistic: float
    threshold: float
    rate: float
    """False alarms as strong, for each row."""
    plan: Plan
    start: int
    rows: Rows
    """Around the pass, from row ``start`` on."""
    anomaly: Floats
    """The channels on those rows, less every other pass. NaN where missing."""
    sigma: Floats
    """The noise of each channel."""
    known: float
    """The time stamp of the newest sample that the decision needed."""
    leftover: float = float("inf")
    """The χ² that its passes leave, plus the threshold. Unknown until the verdict."""
    verdict: Verdict | None = None
    raised: "Finding | None" = None
    """The earlier word on the same alarm."""
