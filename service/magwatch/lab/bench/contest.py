"""The detection core, the paper's recipe and the floor, set up on the same rows and windows."""

from dataclasses import dataclass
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
RUN_ROWS = 3000
"""From one update of the noise model to the next: the most that the core gets in one call."""
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Agreement:
    """Of the ``windows`` compared, the recipe's single start fell short in ``local_maxima``."""

    windows: int
    local_maxima: int


class Contest:
    """Whitened noise with passes in it, and the default bank and screen to search it with.

    A window is a pair: the row it ends before, and the index of its template.
    """

    def __init__(self, case: Case, hours: float) -> None:
        receiver, self._rng = _RECEIVERS[case], np.random.default_rng(0)
        self.bank, self.floors, self.screen = _default_search(receiver)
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

    def core(self, *, screened: bool = True, run: int = RUN_ROWS) -> Floats:
        """The statistic of every window, shape (rows + 1, templates); 0 where none is due."""
        bank = self.bank
        statistics = np.zeros((len(self.white) + 1, len(bank.templates)))
        for start in range(bank.history, len(self.white), run):
            rows = self.white[start - bank.history : start + run]
            matched = MatchedFilter(bank, rows, np.ones(len(rows), bool), start - bank.history)
            for index, template in enumerate(bank.templates):
                if len(ends := template.ends(start, start - bank.history + len(rows))):
                    bars = self.floors[index] * screened, self.screen[index] * screened
                    z = matched.reduce(index, ends)
                    statistics[ends, index] = template.cone.statistic(z, *bars)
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

        Half the windows compared are drawn from all, and half from those that pass the screen.
        """
        exact, screened = self.core(screened=False), self.core()
        high, over = exact >= self.screen, exact >= self.floors
        _demand(screened[over], exact[over], "the core with and without its screen")
        passing = self._rng.permutation(np.argwhere(high))[: count // 2]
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


def _default_search(receiver: Receiver) -> tuple[Bank, Floats, Floats]:
    """The bank for noise that is white already, and the default threshold and screen."""
    speeds = (workload.SPEED_MPS,) * 2
    settings = DetectorSettings(kind="triaxial", range_m=workload.RANGE_M, speed_mps=speeds[0])
    pace = Pace.of(settings, 1 / workload.RATE_HZ, speeds)
    same = np.eye(receiver.channels)
    identity = Whitener(np.arange(2), np.stack([same, -same]), memory=1)
    bank = Plan(Channels(settings, TRIAXIAL), pace, receiver, speeds, None, None).bank(identity)
    threshold = Threshold(settings, pace)
    threshold.update(GaussianNull().law(bank, identity, threshold.rough_pfa(bank)), 1.0)
    return bank, threshold.floors, threshold.screen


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
