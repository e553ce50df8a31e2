"""How often noise alone passes a threshold, for a whole bank of sliding windows.

Each cone gives the chance that one window passes. Neighbouring windows and scales pass together,
so a clump of N windows must count once. That factor is E[1/N] given that one window passes, and
noise can be drawn under that condition directly, however rare it is. A hundred draws for each
scale take the place of years of simulated noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from magwatch.conditioning.rows import Rows
from magwatch.detection.bank import Bank, Scale, running_sums
from magwatch.detection.whitening import Whitener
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
    """Each scale's threshold is the level times its weight."""

    def for_pfa(self, pfa: float) -> float:
        return self._invert(self.per_window, pfa)

    def for_rate(self, per_row: float) -> float:
        return self._invert(self.per_row, per_row)

    def rate(self, level: float) -> float:
        """Alarms for each row at this threshold."""
        return float(np.exp(np.interp(level, self.levels, np.log(self.per_row + 1e-300))))

    def _invert(self, chances: Floats, chance: float) -> float:
        falling = np.maximum.accumulate(chances[::-1] + 1e-300)
        return float(np.interp(np.log(chance), np.log(falling), self.levels[::-1]))


@dataclass(frozen=True)
class _Measured:
    """One scale's share, in a form that outlasts small changes of noise and speed."""

    scale: Scale
    alone: Floats
    """The chance that a window passes, shared with the scales that pass at the same moment."""
    clumps: Floats
    """Alarms for each time scale."""


class GaussianNull:
    """The law for Gaussian noise. It follows a changing bank by one scale at each call."""

    def __init__(self) -> None:
        self._measured: list[_Measured] = []
        self._patience = 0.0

    def learn(self, rows: Rows) -> None:
        """There is nothing to learn: whitened Gaussian noise is all alike."""

    def law(self, bank: Bank, whitener: Whitener, pfa: float) -> NullLaw:
        """``pfa`` need only be roughly the chance for each window that the law will be used at."""
        if len(self._measured) != len(bank.scales):
            self._measured = [_measure(bank, index, pfa) for index in range(len(bank.scales))]
        drifts = [
            _drift(old.scale, new) for old, new in zip(self._measured, bank.scales, strict=True)
        ]
        # Real noise never stops changing, so small drifts wait the longer the more were mended.
        self._patience *= _PATIENCE_FADES
        if max(drifts) > _DRIFT + self._patience:
            self._patience += 1
            self._measured[np.argmax(drifts)] = _measure(bank, int(np.argmax(drifts)), pfa)
        shares = np.array([bank.hop / scale.stride for scale in bank.scales])
        per_window = shares @ np.array([measured.alone for measured in self._measured])
        per_row = (1 / bank.samples) @ np.array([measured.clumps for measured in self._measured])
        return NullLaw(LEVELS, per_window, per_row, np.ones(len(bank.scales)))


def _drift(old: Scale, new: Scale) -> float:
    stretch = max(old.samples / new.samples, new.samples / old.samples)
    return max(stretch, float(np.linalg.cond(new.factor @ np.linalg.pinv(old.factor))))


def _measure(bank: Bank, index: int, pfa: float) -> _Measured:
    scale = bank.scales[index]
    tails = np.array([scale.cone.tail(level) for level in LEVELS])
    level = NullLaw(LEVELS, tails, tails, np.ones(1)).for_pfa(
        min(pfa, 0.01) / min(len(bank.scales), 3)
    )
    at_once, in_clump = _count_passing(bank, index, level)
    once = np.minimum(np.mean(1 / in_clump) * (LEVELS / level) ** _CLUMP_GROWTH, 1.0)
    return _Measured(
        scale, tails * np.mean(1 / at_once), tails * once * scale.samples / scale.stride
    )


def _count_passing(bank: Bank, index: int, level: float) -> tuple[Floats, Floats]:
    """In draws where a window of this scale passes: how many pass at that moment, and near it."""
    rng = np.random.default_rng(index)
    nearest = max(0, index - _NEIGHBOURS)
    unit = bank.scales[nearest].pool
    scales = [_coarsen(scale, unit) for scale in bank.scales[nearest : index + _NEIGHBOURS + 1]]
    planted, widest = scales[index - nearest], scales[-1]
    reach = int(2 * planted.samples + planted.half) + 2 * widest.half + 2 * widest.stride
    spacing = (2 * reach // widest.stride + 1) * widest.stride + planted.stride
    ends = (reach // planted.stride + 1) * planted.stride + spacing * np.arange(_DRAWS)
    white = rng.standard_normal((ends[-1] + reach, bank.receiver.channels))
    change = planted.cone.rays.draw(level, _DRAWS, rng) - planted.reduce(running_sums(white), ends)
    runs = (change @ planted.filters.T).reshape(_DRAWS, -1, white.shape[1])
    white[ends[:, None] + np.arange(-2 * planted.half, 0)] += runs.repeat(planted.pool, axis=1)

    sums = running_sums(white)
    at_once, in_clump = np.zeros((2, _DRAWS))
    for scale in scales:
        steps = int(2 * planted.samples / scale.stride) + 1
        centred = (ends - planted.half + scale.half) // scale.stride
        near = (centred[:, None] + np.arange(-steps, steps + 1)) * scale.stride
        passing = scale.cone.statistic(scale.reduce(sums, near.ravel()), level) >= level
        in_clump += passing.reshape(near.shape).sum(axis=1)
        at_once += (scale.cone.statistic(scale.reduce(sums, ends), level) >= level) & (
            ends % scale.stride == 0
        )
    return at_once.clip(1), in_clump.clip(1)


def _coarsen(scale: Scale, unit: int) -> Scale:
    """The scale for a white series whose every row stands for ``unit`` rows."""
    return replace(
        scale,
        samples=scale.samples / unit,
        half=scale.half // unit,
        stride=scale.stride // unit,
        pool=scale.pool // unit,
        filters=scale.filters * np.sqrt(unit),
    )
