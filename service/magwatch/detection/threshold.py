"""The threshold of each window: the Gaussian one, raised as far as the real noise demands.

It follows the power that the audit finds in each scale. Beyond that, in steady noise only a window
whose surroundings are plainly louder than the model needs more. Once the history shows the noise to
be restless, every threshold follows the clutter around its window, at a height that the tail of
past peaks sets.
"""

import numpy as np

from magwatch.conditioning.timing.pace import Pace
from magwatch.detection.audit import Audit, PowerLine
from magwatch.detection.bank import Bank
from magwatch.detection.history import History
from magwatch.detection.null import NullLaw
from magwatch.detection.stream import Stream
from magwatch.detection.swing import Swings
from magwatch.detection.windows import Windows
from magwatch.settings import DEFAULT_PFA, DetectorSettings
from magwatch_adapters.samples import Floats

_LOUD = (2.0, 3.0)
"""Gaussian noise passes the first clutter level now and then, and the second next to never."""
_QUIETEST = 0.4
"""Less clutter than this is luck."""
_LEAST_RISE = 1.35
"""Clutter is measured on few samples, which widens the tail of a statistic divided by it."""
_MOST_RISE = 30.0
"""Peaks that stand higher still above their clutter are faults or targets, however many."""
_RESTLESS_SIGMAS = (2.5, 3.5)
"""Between these amounts of evidence, the threshold goes over from steady to restless noise."""
_SEEN = (0.04, 0.2)
"""The least and the greatest share of slots at whose peak level the tail is read."""
_TARGET_LIKE = 0.01
"""A peak that Gaussian noise reaches in so few slots may be a target."""
_SHOULDER = 0.035
"""Noise can be Gaussian in its bulk and not in its tail. That shows from this share to the last."""
_RAREST = 1 / 200
"""As a share of slots. Rarer peaks of real noise look just like targets, whatever the threshold."""
_THRIFT, _MOST_THRIFT = 0.22, 2.5
"""In quiet times the threshold rises by this power of the quietness, up to this factor. They are
the most sensitive even so, and the false alarms saved buy more targets in the loud times."""
_SPENT = 0.7
"""The share of the tail's level that the loud times are left with, thanks to that saving."""
_DOUBTFUL, _DOUBTFUL_RESTLESS = 1.25, 3.0
"""Times the threshold: nearly all false alarms stay below this."""


class Threshold:
    """``floors`` holds each scale's Gaussian threshold. No statistic below ``screen`` matters."""

    def __init__(self, settings: DetectorSettings, pace: Pace) -> None:
        hourly = settings.false_alarms_per_hour
        self._per_row = hourly * pace.interval_s / 3600 if hourly else None
        self._pfa = settings.pfa or DEFAULT_PFA
        self.history = History(pace.longest)
        self.audit = Audit()
        self.floors = self.screen = self._weights = np.empty(0)
        self._power = PowerLine(*np.empty((4, 0)))
        self._rise = 0.0

    def rough_pfa(self, bank: Bank) -> float:
        """About the chance for each window that was asked for."""
        return 2 * self._per_row * bank.hop if self._per_row else self._pfa

    def levels(self, bank: Bank, stream: Stream, windows: Windows) -> Floats:
        """The thresholds for these windows, shape (ends, scales)."""
        ends, clutter = windows.ends, windows.clutter
        swings = Swings(stream, ends[0] - bank.span, ends[-1])
        power = self._power.at(swings.within(ends[:, None], bank.halves))
        loud = np.interp(clutter, _LOUD, [1 / _LOUD[0], _LEAST_RISE])
        rise = np.maximum(loud, self._rise) * np.maximum(clutter, _QUIETEST)
        levels: Floats = self.floors * np.maximum(rise, power.clip(1))
        return levels

    @property
    def restless(self) -> bool:
        """Whether the noise has lately been anything but steady and Gaussian."""
        return self._rise > 0

    def may_be_noise(self, excess: float, neighbours: int) -> bool:
        """Whether a pass so many times over its threshold could well be a false alarm.

        In restless noise, each of the ``neighbours`` just before it makes a storm likelier.
        """
        return excess < (_DOUBTFUL_RESTLESS ** (1 + neighbours) if self.restless else _DOUBTFUL)

    def observe(self, bank: Bank, windows: Windows) -> None:
        """Notes the peaks among new windows."""
        rows, scales = np.nonzero(windows.statistics >= self.screen)
        if len(rows):
            self.history.note(
                windows.ends[rows] - bank.halves[scales],
                windows.statistics[rows, scales] / self._weights[scales],
                np.maximum(windows.clutter[rows, scales], _QUIETEST),
            )

    def review(self, bank: Bank, stream: Stream, settled: int) -> None:
        """Learns from the windows before row ``settled``."""
        self.audit.record(bank, stream, *self.history.close(bank, stream, settled))

    def update(self, bank: Bank, law: NullLaw) -> None:
        """Sets the thresholds from the law and the history."""
        history, slot = self.history, self.history.slot
        floor = law.for_rate(self._per_row) if self._per_row else law.for_pfa(self._pfa)
        lowest = min(floor, law.for_rate(0.5 / slot))
        self._weights = law.weights
        self.floors, self.screen = floor * law.weights, lowest * law.weights
        self._power = self.audit.line(bank, self.floors)

        asked = max(law.rate(floor) * slot, _RAREST)
        seen = float(np.clip(3 * asked, *_SEEN))
        shares = {
            law.for_rate(2 * seen / slot): 2 * seen,
            law.for_rate(_SHOULDER / slot): _SHOULDER - _TARGET_LIKE,
        }
        unrest = history.unrest(shares, law.for_rate(_TARGET_LIKE / slot)) + history.suspicion(bank)
        self._rise = float(np.interp(unrest, _RESTLESS_SIGMAS, [0.0, 1.0]))
        if self._rise:
            tail = history.tail_level(asked, seen, lowest) / law.for_rate(asked / slot)
            thrift = min(history.quietness() ** _THRIFT, _MOST_THRIFT)
            self._rise *= float(np.clip(_SPENT * tail, _LEAST_RISE, _MOST_RISE)) * thrift
