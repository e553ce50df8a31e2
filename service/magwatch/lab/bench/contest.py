"""The detection core, the paper's recipe and the floor, set up on the same rows and windows."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

import numpy as np

from magwatch.conditioning.intake.channels import Channels
from magwatch.conditioning.rows import Indices
from magwatch.conditioning.timing.pace import Pace
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.bank.plan import Plan
from magwatch.detection.bank.templates import Bank, Template
from magwatch.detection.cfar.null import GaussianNull
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.events.triggers import scan
from magwatch.detection.glrt.receivers import Modulus, Receiver, Vector
from magwatch.detection.noise.whitening import Whitener
from magwatch.lab.bench import workload
from magwatch.lab.bench.floor import Correlator
from magwatch.lab.bench.recipe import AngleRecipe, QuarticRecipe, basis
from magwatch.lab.bench.results import BenchError
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import TRIAXIAL, Floats

Case = Literal["modulus", "vector", "vector_fixed"]

_RECEIVERS: dict[Case, Receiver] = {
    "modulus": Modulus(),
    "vector": Vector(heading=0.0),
    "vector_fixed": Vector(heading=None),
}
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Agreement:
    """Of the ``windows`` compared, the recipe's single start fell short in ``local_maxima``."""

    windows: int
    local_maxima: int


class Contest:
    """Whitened noise with passes in it, and the default bank and threshold to search it with.

    A window is a pair: the row it ends before, and the index of its template.
    """

    def __init__(self, case: Case, hours: float) -> None:
        receiver, self._rng = _RECEIVERS[case], np.random.default_rng(0)
        self.bank, self._threshold = _default_search(receiver)
        rows = self.bank.history + round(hours * 3600 * workload.RATE_HZ)
        self.white = self._rng.standard_normal((rows, receiver.channels))
        self._add_passes()
        self.windows = np.array(
            [
                (end, index)
                for index, template in enumerate(self.bank.templates)
                for end in template.ends(self.bank.history, rows)
            ]
        )
        functions = [_stepped_basis(template, receiver.power) for template in self.bank.templates]
        self.correlator = Correlator([np.linalg.qr(each).Q for each in functions])
        self._recipes = [
            QuarticRecipe(each)
            if case == "modulus"
            else AngleRecipe(each, free_heading=case == "vector_fixed")
            for each in functions
        ]

    def core(self, runs: Iterable[int]) -> np.ndarray:
        """The detector's own scan, in runs of these lengths in turn. Returns its triggers."""
        start, found, lengths = self.bank.history, [], cycle(runs)
        while start < len(self.white):
            stop = min(start + next(lengths), len(self.white))
            matched = self._matched(start - self.bank.history, stop)
            found.append(scan(matched, self._threshold, start, stop, causal=True))
            start = stop
        return np.concatenate(found)

    def statistics(self) -> Floats:
        """Exact, for every window. Shape (rows + 1, templates), with 0 where none is due."""
        matched = self._matched(0, len(self.white))
        statistics = np.zeros((len(self.white) + 1, len(self.bank.templates)))
        for index, template in enumerate(self.bank.templates):
            ends = template.ends(self.bank.history, len(self.white))
            statistics[ends, index] = template.cone.statistic(matched.reduce(index, ends))
        return statistics

    def recipe(self, windows: Indices) -> Floats:
        return np.array([self._recipes[at].statistic(self._rows(end, at)) for end, at in windows])

    def floor(self) -> None:
        for _ in self.correlator.blocks(self.white[self.bank.history - self.correlator.overlap :]):
            pass

    def draw(self, count: int) -> Indices:
        """A fair sample of the windows that the core tests."""
        return self._rng.choice(self.windows, min(count, len(self.windows)), replace=False)

    def check(self, count: int) -> Agreement:
        """Raises BenchError unless all three compute the same thing.

        Half the windows compared are drawn from all, and half from the strongest.
        """
        exact, triggers = self.statistics(), self.core([len(self.white)])
        lost = exact >= self._threshold.floors
        lost[triggers["end"], triggers["index"]] = False
        if lost.any():
            raise BenchError(f"the core's screen loses {lost.sum()} windows over the threshold")
        share = triggers["statistic"] / exact[triggers["end"], triggers["index"]]
        shortfall = max(template.cone.shortfall for template in self.bank.templates)
        _demand(share, share.clip(1 - shortfall, 1), "the core's table and its search")
        passing = self._rng.permutation(np.argwhere(exact >= self._threshold.screen))[: count // 2]
        windows = np.concatenate([self.draw(count - len(passing)), passing])
        wanted, found = exact[*windows.T], self.recipe(windows)
        short = np.flatnonzero(found < wanted * (1 - _TOLERANCE))
        for index, (end, at) in zip(short, windows[short], strict=True):
            found[index] = self._recipes[at].best_statistic(self._rows(end, at))
        _demand(found, wanted, "the core and the recipe")
        self._check_floor()
        return Agreement(len(windows), len(short))

    def _check_floor(self) -> None:
        white = self.white[: 4 * self.bank.history]
        energies = np.hstack([(z**2).sum(axis=(1, 2)) for z in self.correlator.blocks(white)])
        sums = np.cumsum(np.vstack([np.zeros_like(white[:1]), white]), axis=0)
        for template, energy in zip(self.bank.templates, energies, strict=True):
            ends = template.ends(self.bank.span, len(white))
            wanted = (template.reduce(sums, ends) ** 2).sum(axis=1)
            _demand(energy[ends - 1 - self.correlator.overlap], wanted, "the core and the floor")

    def _matched(self, start: int, stop: int) -> MatchedFilter:
        return MatchedFilter(self.bank, self.white[start:stop], np.ones(stop - start, bool), start)

    def _rows(self, end: int, index: int) -> Floats:
        return self.white[end - 2 * self.bank.templates[index].half : end]

    def _add_passes(self) -> None:
        receiver, span = self.bank.receiver, self.bank.span
        every = round(workload.PASS_EVERY_S * workload.RATE_HZ)
        for start in range(self.bank.history, len(self.white) - span, every):
            template = self.bank.templates[self._rng.integers(len(self.bank.templates))]
            coefficients = self._rng.choice(receiver.typical_passes(template.range_m)[0])
            signal = receiver.signal((np.arange(span) - span / 2) / template.samples, coefficients)
            size = 10 ** (workload.PASS_ENERGY_DB / 20) / np.linalg.norm(signal)
            self.white[start : start + span] += size * signal


def _default_search(receiver: Receiver) -> tuple[Bank, Threshold]:
    """The bank for noise that is white already, and the default threshold."""
    speeds = (workload.SPEED_MPS,) * 2
    settings = DetectorSettings(kind="triaxial", range_m=workload.RANGE_M, speed_mps=speeds[0])
    pace = Pace.of(settings, 1 / workload.RATE_HZ, speeds)
    same = np.eye(receiver.channels)
    identity = Whitener(np.arange(2), np.stack([same, -same]), memory=1)
    bank = Plan(Channels(settings, TRIAXIAL), pace, receiver, speeds, None, None).bank(identity)
    threshold = Threshold(settings, pace)
    threshold.update(GaussianNull().law(bank, identity, threshold.rough_pfa(bank)), 1.0)
    return bank, threshold


def _stepped_basis(template: Template, power: float) -> Floats:
    """The basis held at its mean over each run of ``pool`` rows, which is what pooling tests."""
    smooth = basis((np.arange(-template.half, template.half) + 0.5) / template.samples, power)
    stepped: Floats = (
        smooth.reshape(-1, template.pool, 3).mean(axis=1).repeat(template.pool, axis=0)
    )
    return stepped


def _demand(found: Floats, wanted: Floats, sides: str) -> None:
    error = np.abs(found - wanted) / np.maximum(wanted, 1e-3)
    if not (error <= _TOLERANCE).all():
        raise BenchError(f"{sides} disagree by {error.max():.2%}, so their times do not compare")
