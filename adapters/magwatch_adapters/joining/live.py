"""Joining live sources, where the sensor may wait for the others only so long."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from magwatch_adapters.joining.companions import Companion, Navigation, settled_times
from magwatch_adapters.samples import Samples
from magwatch_adapters.timing.dates import DAY_S

OVERLOAD = "overload"
MOST_QUEUED_ROWS = 500_000
LARGEST_BLOCK_ROWS = 20_000

_MOST_QUEUED_BLOCKS = 20_000
_LEAD_MEMORY_S = 5.0
_SAME_CLOCK_S = 2.0
_GAIN_S = 0.5


@dataclass(frozen=True)
class Delivery:
    """Stamped samples, as they came from a source."""

    samples: Samples
    arrival_s: float
    """On the host's monotonic clock."""
    own_clock: bool = True
    """Whether the stamps are the instrument's, not the host's."""


class _Lead:
    """How far a source's stamps are ahead of the monotonic clock at their arrival."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=256)
        self.newest_s = math.nan
        self.own_clock = False

    def note(self, delivery: Delivery) -> None:
        stamp_s = float(delivery.samples.column("time")[-1])
        if math.isnan(stamp_s):
            return
        self.newest_s = stamp_s - delivery.arrival_s
        self.own_clock = delivery.own_clock
        self._recent.append((delivery.arrival_s, self.newest_s))
        while self._recent[0][0] < delivery.arrival_s - _LEAD_MEMORY_S:
            self._recent.popleft()

    @property
    def promptest_s(self) -> float:
        return max((lead_s for _, lead_s in self._recent), default=math.nan)

    @property
    def in_real_time(self) -> bool:
        if not self._recent or self._recent[-1][0] - self._recent[0][0] < _SAME_CLOCK_S:
            return False
        return self.promptest_s - min(lead_s for _, lead_s in self._recent) < _SAME_CLOCK_S / 2


@dataclass
class Partner:
    """A companion, and how long the sensor waits for it. An endless wait suits a file."""

    role: str
    companion: Companion
    wait_s: float
    lead: _Lead = field(default_factory=_Lead)
    unanswered_s: float | None = None
    """When the first samples arrived that this source has sent nothing after."""
    gained_s: float = -math.inf
    """When its stamps last gained on the clock, as they do while a backlog comes in."""
    best_lead_s: float = math.inf

    def deadline_s(self, arrival_s: float) -> float:
        """When to stop waiting with samples that arrived at ``arrival_s``."""
        since_s = max(arrival_s, self.gained_s)
        silent_s = math.inf if self.unanswered_s is None else self.unanswered_s
        return min(since_s, silent_s) + self.wait_s


class LiveJoin:
    """The bounded queue of a sensor's samples, which leave it joined with their partners'."""

    def __init__(self, partners: list[Partner]) -> None:
        self.partners = partners
        self.queued = 0
        self.due_s = math.inf
        """When `take` will have more to give even if nothing else arrives."""
        self._queue: deque[Delivery] = deque()
        self._rejected: Counter[str] = Counter()
        self._lead = _Lead()

    @property
    def is_crowded(self) -> bool:
        """Whether a source that can wait should do so."""
        return self.queued > LARGEST_BLOCK_ROWS or 2 * len(self._queue) > _MOST_QUEUED_BLOCKS

    def add(self, delivery: Delivery) -> None:
        """Takes the sensor's samples; a full queue sheds its oldest."""
        self._rejected.update(delivery.samples.rejected)
        if not len(delivery.samples):
            return
        self._queue.append(delivery)
        self.queued += len(delivery.samples)
        while len(self._queue) > 1 and (
            self.queued > MOST_QUEUED_ROWS or len(self._queue) > _MOST_QUEUED_BLOCKS
        ):
            shed = len(self._queue.popleft().samples)
            self._rejected[OVERLOAD] += shed
            self.queued -= shed
        self._lead.note(delivery)
        for partner in self.partners:
            if partner.unanswered_s is None:
                partner.unanswered_s = delivery.arrival_s

    def add_to(self, partner: Partner, delivery: Delivery) -> None:
        samples = delivery.samples
        rejected = Counter(samples.rejected)
        if len(samples):
            partner.lead.note(delivery)
            partner.unanswered_s = None
            lead_s = partner.lead.newest_s
            if not -_LEAD_MEMORY_S < lead_s - partner.best_lead_s < _GAIN_S:
                partner.gained_s, partner.best_lead_s = delivery.arrival_s, lead_s
            if self._goes_by_arrival(partner):
                time = samples.column("time") + (self._lead.promptest_s - lead_s)
                samples = Samples({**samples.columns, "time": time})
            rejected[OVERLOAD] += partner.companion.add(samples)
        self._rejected.update({f"{partner.role}_{why}": n for why, n in (+rejected).items()})

    def take(self, now_s: float) -> Delivery | None:
        """The samples that need wait no longer, if there are any or there are rejects."""
        self.due_s = math.inf
        blocks, rows, arrival_s = [], 0, now_s
        while self._queue and rows < LARGEST_BLOCK_ROWS:
            head = self._queue[0]
            ready = min(self._ready_rows(head, now_s), LARGEST_BLOCK_ROWS - rows)
            if ready:
                blocks.append(head.samples[:ready])
                rows, arrival_s = rows + ready, head.arrival_s
            if ready < len(head.samples):
                self._queue[0] = Delivery(head.samples[ready:], head.arrival_s)
                break
            self._queue.popleft()
        self.queued -= rows
        joined = blocks[0] if len(blocks) == 1 else Samples.concatenate(blocks)
        if rows:
            for partner in self.partners:
                joined = partner.companion.join(joined)
        self._forget(joined)
        rejected, self._rejected = dict(self._rejected), Counter()
        return Delivery(Samples(joined.columns, rejected), arrival_s) if rows or rejected else None

    def clock_error_s(self, partner: Partner) -> float | None:
        """How far a partner's stamps are from the sensor's, if that is too far to join them."""
        error_s = partner.lead.promptest_s - self._lead.promptest_s
        apart = abs(error_s) > max(partner.wait_s, _SAME_CLOCK_S)
        return error_s if apart and partner.lead.in_real_time and self._lead.in_real_time else None

    def _goes_by_arrival(self, partner: Partner) -> bool:
        """A fix tells where the platform is now, so it need not share the sensor's clock."""
        error_s = abs(partner.lead.newest_s - self._lead.newest_s)
        from_file = math.isinf(partner.wait_s)
        if not isinstance(partner.companion, Navigation) or from_file or math.isnan(error_s):
            return False
        both_stamped = partner.lead.own_clock and self._lead.own_clock
        return not both_stamped or error_s > DAY_S or self.clock_error_s(partner) is not None

    def _ready_rows(self, head: Delivery, now_s: float) -> int:
        ready = len(head.samples)
        for partner in self.partners:
            deadline_s = partner.deadline_s(head.arrival_s)
            if now_s < deadline_s:
                needed_s = settled_times(head.samples.column("time"))
                uncovered = np.flatnonzero(needed_s > partner.companion.covered_s)
                if len(uncovered):
                    ready, self.due_s = min(ready, int(uncovered[0])), min(self.due_s, deadline_s)
        return ready

    def _forget(self, joined: Samples) -> None:
        if self.partners and (self._queue or len(joined)):
            next_rows = self._queue[0].samples[:3] if self._queue else joined[-3:]
            for partner in self.partners:
                partner.companion.forget_before(float(next_rows.column("time").min()))
