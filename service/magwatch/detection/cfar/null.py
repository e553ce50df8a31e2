"""How often noise alone passes a threshold, for a whole bank of sliding windows.

Each cone gives the chance that one window passes. Neighbouring windows and templates pass together,
so a clump of N windows must count once. That factor is E[1/N] given that one window passes, and
noise can be drawn under that condition directly, however rare it is. A hundred draws for each
template take the place of years of simulated noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from magwatch.detection.bank.templates import Bank, Template, running_sums
from magwatch.detection.noise.whitening import Whitener
from magwatch_adapters.samples import Floats

LEVELS = np.geomspace(0.5, 160, 36)
_DRAWS = 96
_NEIGHBOURS = 3
_CLUMP_GROWTH = 0.7
"""Clumps shrink as the threshold rises, about as this power of it."""
_DRIFT, _PATIENCE_FADES = 1.3, 0.97


@dataclass(frozen=True)
class NullLaw:
    """Against ascending ``levels``, the chance for each window and the alarms for each row."""

    levels: Floats
    per_window: Floats
    per_row: Floats
    weights: Floats
    """Each template's threshold is the level times its weight."""

    def for_pfa(self, pfa: float) -> float:
        return self._invert(self.per_window, pfa)

    def for_rate(self, per_row: float) -> float:
        return self._invert(self.per_row, per_row)

    def rate(self, level: float) -> float:
        """Alarms for each row at this threshold."""
        return float(self.rates(np.array(level)))

    def rates(self, levels: Floats) -> Floats:
        """The same for many. Beyond the table, the log of the rate goes on along its last slope."""
        logs = np.log(self.per_row + 1e-300)
        slope = (logs[-1] - logs[-2]) / (self.levels[-1] - self.levels[-2])
        beyond = slope * np.maximum(levels - self.levels[-1], 0)
        return np.asarray(np.exp(np.interp(levels, self.levels, logs) + beyond))

    def _invert(self, chances: Floats, chance: float) -> float:
        falling = np.maximum.accumulate(chances[::-1] + 1e-300)
        return float(np.interp(np.log(chance), np.log(falling), self.levels[::-1]))


@dataclass(frozen=True)
class _Measured:
    """One template's share, in a form that outlasts small changes of noise and speed."""

    template: Template
    alone: Floats
    """The chance that a window passes, shared with the templates that pass at the same moment."""
    clumps: Floats
    """Alarms for each time scale."""


class GaussianNull:
    """The law for Gaussian noise. It follows a changing bank by one template at each call."""

    def __init__(self) -> None:
        self._measured: list[_Measured] = []
        self._bank: Bank | None = None
        self._drifts = np.empty(0)
        self._patience = 0.0

    def law(self, bank: Bank, whitener: Whitener, pfa: float) -> NullLaw:
        """``pfa`` need only be roughly the chance for each window that the law will be used at."""
        if len(self._measured) != len(bank.templates):
            self._measured = [_measure(bank, index, pfa) for index in range(len(bank.templates))]
        if bank is not self._bank:
            pairs = zip(self._measured, bank.templates, strict=True)
            self._bank, self._drifts = bank, np.array([_drift(a.template, b) for a, b in pairs])
        # Real noise never stops changing, so small drifts wait the longer the more were mended.
        self._patience *= _PATIENCE_FADES
        if self._drifts[worst := int(self._drifts.argmax())] > _DRIFT + self._patience:
            self._patience += 1
            self._measured[worst], self._drifts[worst] = _measure(bank, worst, pfa), 1.0
        return _combined(bank, self._measured)


def rough_law(bank: Bank, pfa: float) -> NullLaw:
    """The law for Gaussian noise if all templates were like the shortest. It errs a little high."""
    return _combined(bank, [_measure(bank, 0, pfa)] * len(bank.templates))


def _combined(bank: Bank, measured: list[_Measured]) -> NullLaw:
    shares = np.array([bank.hop / template.stride for template in bank.templates])
    per_window = shares @ np.array([each.alone for each in measured])
    per_row = (1 / bank.samples) @ np.array([each.clumps for each in measured])
    return NullLaw(LEVELS, per_window, per_row, np.ones(len(measured)))


def _drift(old: Template, new: Template) -> float:
    stretch = max(old.samples / new.samples, new.samples / old.samples)
    return max(stretch, float(np.linalg.cond(new.factor @ np.linalg.pinv(old.factor))))


def _measure(bank: Bank, index: int, pfa: float) -> _Measured:
    template = bank.templates[index]
    tails = np.array([template.cone.tail(level) for level in LEVELS])
    level = NullLaw(LEVELS, tails, tails, np.ones(1)).for_pfa(
        min(pfa, 0.01) / min(len(bank.templates), 3)
    )
    at_once, in_clump = _count_passing(bank, index, level)
    once = np.minimum(np.mean(1 / in_clump) * (LEVELS / level) ** _CLUMP_GROWTH, 1.0)
    return _Measured(
        template, tails * np.mean(1 / at_once), tails * once * template.samples / template.stride
    )


def _count_passing(bank: Bank, index: int, level: float) -> tuple[Floats, Floats]:
    """In draws where this template passes: how many windows pass at that moment, and near it."""
    rng = np.random.default_rng(index)
    nearest = max(0, index - _NEIGHBOURS)
    unit = bank.templates[nearest].pool
    templates = [
        _coarsen(template, unit) for template in bank.templates[nearest : index + _NEIGHBOURS + 1]
    ]
    planted, widest = templates[index - nearest], templates[-1]
    reach = int(2 * planted.samples + planted.half) + 2 * widest.half + 2 * widest.stride
    spacing = (2 * reach // widest.stride + 1) * widest.stride + planted.stride
    ends = (reach // planted.stride + 1) * planted.stride + spacing * np.arange(_DRAWS)
    white = rng.standard_normal((ends[-1] + reach, bank.receiver.channels))
    rows = ends[:, None] + np.arange(-2 * planted.half, 0)
    by_run = planted.filters.reshape(-1, white.shape[1], len(planted.factor))
    filters = by_run.repeat(planted.pool, axis=0).reshape(-1, len(planted.factor))
    windows = white.take(rows, 0).reshape(_DRAWS, -1)
    change = planted.cone.rays.draw(level, _DRAWS, rng) - windows @ filters
    white[rows] = (windows + change @ filters.T).reshape(*rows.shape, -1)

    sums = running_sums(white)
    at_once, in_clump = np.zeros((2, _DRAWS))
    for template in templates:
        steps = int(2 * planted.samples / template.stride) + 1
        centred = (ends - planted.half + template.half) // template.stride
        near = (centred[:, None] + np.arange(-steps, steps + 1)) * template.stride
        passing = template.cone.estimate(template.reduce(sums, near.ravel()), level) >= level
        in_clump += passing.reshape(near.shape).sum(axis=1)
        passing = template.cone.estimate(template.reduce(sums, ends), level) >= level
        at_once += passing & (ends % template.stride == 0)
    return at_once.clip(1), in_clump.clip(1)


def _coarsen(template: Template, unit: int) -> Template:
    """The template for a white series whose every row stands for ``unit`` rows."""
    return replace(
        template,
        samples=template.samples / unit,
        half=template.half // unit,
        stride=template.stride // unit,
        pool=template.pool // unit,
        filters=template.filters * np.sqrt(unit),
    )
