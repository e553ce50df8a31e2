"""The conditioning stages in their order."""

from collections.abc import Callable

import numpy as np

from magwatch.conditioning.compensation.baseline import Baseline
from magwatch.conditioning.compensation.heading import HeadingCompensator
from magwatch.conditioning.compensation.platform import Compensator
from magwatch.conditioning.compensation.reference import ReferenceCanceller
from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.conditioning.intake.channels import Channels
from magwatch.conditioning.repair.gaps import Gaps
from magwatch.conditioning.repair.glitches import AFTER, Glitches
from magwatch.conditioning.rows import MISSING, Rows, count_before, flagged, join, run_lengths, take
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.decimation import REACH, Decimator
from magwatch.conditioning.timing.grid import STAMPS_FOR_RATE, Cadence, Grid
from magwatch.conditioning.timing.pace import FASTEST, Pace
from magwatch.settings import INVARIANTS


class Chain:
    """time grid → compensation → gaps → glitches → decimation → baseline → coupling."""

    def __init__(
        self,
        channels: Channels,
        references: int,
        cadence: Cadence,
        pace: Pace,
        compensation: Compensation | None,
        tally: Tally,
    ) -> None:
        self._pace, self._moving = pace, channels.settings.platform == "moving"
        self._bridge = (pace.longest_gap + 2 * REACH + 2) * pace.factor + AFTER + 2
        self._grid = Grid(cadence, self._bridge, tally)
        self._last: Rows | None = None
        self._too_fast = 0
        self._stages: list[Callable[[Rows], Rows]] = []
        if compensation:
            self._stages.append(Compensator(compensation, len(channels.names), pace))
        elif self._moving and channels.settings.active_mode in ("scalar", "gradient"):
            self._stages.append(HeadingCompensator(len(channels.names), pace))
        short = max(2, int(pace.shortest * pace.factor / 4))
        self._stages += [Gaps(len(channels.names), short, self._bridge), Glitches(tally)]
        if pace.factor > 1:
            self._stages.append(Decimator(pace.factor))
        if channels.settings.active_mode in INVARIANTS:
            self._stages.append(Baseline(pace.longest))
            if references:
                self._stages.append(ReferenceCanceller(len(channels.names), pace.longest))

    @property
    def outdated(self) -> bool:
        """The rate has changed, or the speed has outgrown the bank. The chain takes no more."""
        return self._grid.outdated or self._too_fast >= STAMPS_FOR_RATE

    def __call__(self, rows: Rows) -> tuple[Rows, int]:
        """The output for the first so many rows, and how many. The rest need another call."""
        fast = self._moving & (rows["speed"] > FASTEST * self._pace.speeds_mps[1])
        too_fast = run_lengths(fast, self._too_fast)
        stop = count_before(too_fast >= STAMPS_FOR_RATE) + 1
        gridded, used = self._grid(rows[:stop])
        self._last, self._too_fast = join(gridded[-1:]), int(too_fast[used - 1])
        return self._through(gridded), used

    def flush(self) -> Rows | None:
        """Pushes the last rows through with a gap."""
        if self._last is None:
            return None
        gap, self._last = take(self._last, np.zeros(self._bridge, np.intp)), None
        gap["time"] += self._pace.sample_interval_s * np.arange(1, len(gap) + 1)
        gap["values"] = gap["vector"] = np.nan
        gap["flags"] = 0
        rows = self._through(gap)
        return rows[: len(rows) - count_before(~flagged(rows[::-1], MISSING))]

    def _through(self, rows: Rows) -> Rows:
        for stage in self._stages:
            if len(rows):
                rows = stage(rows)
        return rows
