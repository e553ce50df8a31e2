"""The conditioning stages in their order."""

from collections.abc import Callable, Iterator

import numpy as np

from magwatch.conditioning.compensation.baseline import Baseline
from magwatch.conditioning.compensation.heading import HeadingCompensator
from magwatch.conditioning.compensation.platform import Compensator
from magwatch.conditioning.compensation.reference import ReferenceCanceller
from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.conditioning.intake.channels import Channels
from magwatch.conditioning.repair.gaps import Gaps
from magwatch.conditioning.repair.glitches import AFTER, Glitches
from magwatch.conditioning.rows import MISSING, Rows, count_before, flagged, join, take
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.decimation import REACH, Decimator
from magwatch.conditioning.timing.grid import Grid
from magwatch.conditioning.timing.pace import Pace
from magwatch.conditioning.timing.rate import Cadence
from magwatch.settings import INVARIANTS


class Chain:
    """time grid → compensation → gaps → glitches → decimation → baseline → reference."""

    def __init__(
        self,
        channels: Channels,
        references: int,
        cadence: Cadence,
        pace: Pace,
        compensation: Compensation | None,
        tally: Tally,
    ) -> None:
        self._pace, moving = pace, channels.settings.platform == "moving"
        self._bridge = (pace.longest_gap + 2 * REACH + 2) * pace.factor + AFTER + 2
        self._grid = Grid(cadence, pace, self._bridge, tally)
        self._last: Rows | None = None
        self._stages: list[Callable[[Rows], Rows]] = []
        if compensation and channels.compensated:
            self._stages.append(Compensator(compensation, len(channels.names), pace))
        elif moving and channels.settings.active_mode in ("scalar", "gradient"):
            self._stages.append(HeadingCompensator(len(channels.names), pace))
        short = max(2, int(pace.shortest * pace.factor / 4))
        self._stages.append(Gaps(len(channels.names), short, self._bridge))
        if cadence.held == 1:  # Otherwise each new reading would look like a step.
            self._stages.append(Glitches(tally))
        if pace.factor > 1:
            self._stages.append(Decimator(pace.factor))
        if channels.settings.active_mode in INVARIANTS:
            self._stages.append(Baseline(pace.longest))
            if references:
                self._stages.append(ReferenceCanceller(len(channels.names), pace.longest))

    def __call__(self, rows: Rows) -> Iterator[Rows]:
        """The output, in parts of bounded length."""
        self._last = join(rows[-1:])
        return map(self._through, self._grid(rows))

    def flush(self) -> Iterator[Rows]:
        """Pushes the last rows through with a gap."""
        if self._last is None:
            return
        gap, self._last = take(self._last, np.zeros(self._bridge, np.intp)), None
        yield from map(self._through, self._grid(gap[:0], ended=True))
        gap["time"] += self._pace.sample_interval_s * np.arange(1, len(gap) + 1)
        gap["values"] = gap["vector"] = np.nan
        gap["flags"] = 0
        rows = self._through(gap)
        yield rows[: len(rows) - count_before(~flagged(rows[::-1], MISSING))]

    def _through(self, rows: Rows) -> Rows:
        for stage in self._stages:
            if len(rows):
                rows = stage(rows)
        return rows
