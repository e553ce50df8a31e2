"""What the clock adds to a detector's own status: silence, lag and overload."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

from magwatch.messages import Status

SHED = "overload"
"""The reason under which shed samples are counted among the rejects."""

_SHORTEST_SILENCE_S = 3.0
_USUAL_PAUSES = 3
_BUSY_IS_STALE_S = 15.0
_BUSY_IS_STUCK_S = 60.0
_LAG_IS_DEGRADED_S = 5.0
_SHEDDING_SHOWS_S = 30.0


class Condition:
    """Follows one sensor's progress. All times are of the monotonic clock, which never steps."""

    def __init__(
        self, status: Status, *, rate_hz: float | None, stale_after_s: float | None
    ) -> None:
        self.busy_since_s: float | None = None
        """When the detector began the call that it is in."""
        self.lag_s = 0.0
        """How long the latest samples had waited for the detector."""
        self._status = status
        self._status_when_heard = status
        self._heard_s = 0.0
        self._shed_s = -math.inf
        self._stale_after_s = stale_after_s
        self._interval_s = 1 / rate_hz if rate_hz else 0.0
        self._pauses_s = deque([0.0] * 5, maxlen=5)

    def start(self, now_s: float) -> None:
        """Silence is counted from here."""
        self._heard_s = now_s

    def update(self, status: Status, now_s: float) -> None:
        before, self._status = self._status, status
        if status.rejected.get(SHED, 0) > before.rejected.get(SHED, 0):
            self._shed_s = now_s
        if status.samples and status.samples != before.samples:
            self._pauses_s.append(now_s - self._heard_s)
            self._heard_s, self._status_when_heard = now_s, status

    @property
    def stale_after_s(self) -> float:
        """Long enough for a slow instrument, or for a sender that works in batches."""
        interval_s = 1 / self._status.rate_hz if self._status.rate_hz else self._interval_s
        usual_s = max(interval_s, statistics.median(self._pauses_s))
        return self._stale_after_s or max(_SHORTEST_SILENCE_S, _USUAL_PAUSES * usual_s)

    def sample_age_s(self, now_s: float) -> float:
        """Since the detector last accepted a sample, or since the start."""
        return now_s - self._heard_s

    @property
    def samples(self) -> int:
        return self._status.samples

    def stays_stale(self, now_s: float) -> bool:
        return self.sample_age_s(now_s) > 2 * self.stale_after_s

    def is_stuck(self, now_s: float) -> bool:
        return self._busy_s(now_s) > _BUSY_IS_STUCK_S

    def report(self, now_s: float, problems: Sequence[str]) -> Status:
        """The detector's status, made worse by what the clock shows and by ``problems``."""
        status = self._status
        if cause := self._why_stale(now_s):
            return as_stale(status, "; ".join([cause, *problems]))
        troubles = [*self._overload(now_s), *problems]
        if not troubles:
            return status
        if status.state != "watching":
            troubles.insert(0, status.reason)
        state = "warming" if status.state == "warming" else "degraded"
        return status.model_copy(update={"state": state, "reason": "; ".join(troubles)})

    def _busy_s(self, now_s: float) -> float:
        return 0.0 if self.busy_since_s is None else now_s - self.busy_since_s

    def _why_stale(self, now_s: float) -> str | None:
        if self._busy_s(now_s) > _BUSY_IS_STALE_S:
            return "the detector does not answer"
        # While the detector is busy, samples may be waiting for it.
        if self.sample_age_s(now_s) - self._busy_s(now_s) <= self.stale_after_s:
            return None
        before = self._status_when_heard.rejected
        refused = [
            why for why, count in self._status.rejected.items() if count > before.get(why, 0)
        ]
        if refused:
            return f"no usable samples (refused: {', '.join(refused)})"
        return "samples have stopped" if self._status.samples else "no samples yet"

    def _overload(self, now_s: float) -> list[str]:
        if now_s - self._shed_s < _SHEDDING_SHOWS_S:
            return [f"overloaded: {self._status.rejected.get(SHED, 0)} samples shed"]
        if self.lag_s > _LAG_IS_DEGRADED_S:
            return [f"the detector is {self.lag_s:.0f} s behind its source"]
        return []


def as_stale(status: Status, reason: str) -> Status:
    """A sensor that is not watching has no statistic, and can find no target."""
    return status.model_copy(
        update={"state": "stale", "reason": reason, "statistic": None, "weakest": []}
    )
