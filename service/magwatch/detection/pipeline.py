"""One run of conditioning, warm-up and watch. A new sample rate or frame starts a new one."""

import numpy as np

from magwatch.conditioning.chain import Chain
from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.conditioning.rows import Rows, with_values
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.grid import Cadence
from magwatch.detection.learnt import Learnt
from magwatch.detection.plan import INVARIANT_RECEIVERS
from magwatch.detection.warmup import WarmUp
from magwatch.detection.watch import Observer, Watch


class Pipeline:
    """``watch`` is None during the warm-up."""

    def __init__(
        self,
        learnt: Learnt,
        cadence: Cadence,
        compensation: Compensation | None,
        tally: Tally,
        observer: Observer,
    ) -> None:
        self.learnt, self._tally, self._observer = learnt, tally, observer
        self.chain = Chain(
            learnt.channels, learnt.references, cadence, learnt.pace, compensation, tally
        )
        self._invariant = INVARIANT_RECEIVERS.get(learnt.channels.settings.active_mode)
        self.warm_up = WarmUp(learnt)
        self.watch: Watch | None = None

    def feed(self, rows: Rows) -> int:
        """Takes the first so many of ``rows``, and returns how many."""
        conditioned, used = self.chain(rows)
        self._search(conditioned)
        return used

    def flush(self) -> None:
        if (rows := self.chain.flush()) is not None:
            self._search(rows)
        if self.watch:
            self.watch.flush()

    def _search(self, rows: Rows) -> None:
        if self._invariant and len(rows):
            # The channels ride along behind the invariant: its threshold depends on their noise.
            anomaly = rows["values"][:, : len(self.learnt.channels.names)]
            rows = with_values(rows, np.column_stack([self._invariant.of(anomaly), anomaly]))
        while len(rows) and not self.watch:
            start, used = self.warm_up(rows)
            rows = rows[used:]
            if start:
                self.watch = Watch(start, self.learnt, self._tally, self._observer)
        if self.watch:
            self.watch.feed(rows)
