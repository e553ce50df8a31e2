"""The computed laws against plain simulation of the whole bank."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from magwatch import receivers
from magwatch.conditioning.rows import row_type
from magwatch.detection.bank.matched_filter import MatchedFilter
from magwatch.detection.bank.templates import Bank
from magwatch.detection.cfar.null import GaussianNull
from magwatch.detection.cfar.surrogate import SurrogateNull
from magwatch.detection.noise.model import NoiseModel
from magwatch.detection.noise.whitening import Whitener

SCALES = np.geomspace(5, 20, 5)
ROWS = 2_000_000


def bank_for(receiver, whitener=None):
    """By default for white noise: the difference of the running sum is the sample itself."""
    unit = np.eye(receiver.channels)
    whitener = whitener or Whitener(np.array([0, 1]), np.array([unit, -unit]), 8)
    return Bank.match(receiver, whitener, SCALES, SCALES), whitener


def passing(bank, white, thresholds):
    """The share of windows over the thresholds, and the clumps of them for each row."""
    matched = MatchedFilter(bank, white, np.ones(len(white), bool), -bank.span)
    over = np.zeros((len(white) - bank.span) // bank.hop, bool)
    for index, template in enumerate(bank.templates):
        ends, level = template.ends(0, len(white) - bank.span), thresholds[index]
        statistics = template.cone.statistic(matched.reduce(index, ends), level)
        over[ends // bank.hop - 1] |= statistics > level
    clumps = np.count_nonzero(np.diff(maximum_filter1d(over, 60 // bank.hop).astype(int)) > 0)
    return over.mean(), clumps / len(white)


@pytest.mark.parametrize("receiver", [receivers.Scalar(), receivers.Vector()], ids=repr)
def test_the_gaussian_law_gives_the_share_of_windows_and_the_rate_of_alarms(receiver):
    bank, whitener = bank_for(receiver)
    law = GaussianNull().law(bank, whitener, 5e-4)
    level = law.for_pfa(5e-4)
    white = np.random.default_rng(3).normal(size=(ROWS, receiver.channels))
    share, rate = passing(bank, white, level * law.weights)
    assert share == pytest.approx(5e-4, rel=0.25)
    assert rate == pytest.approx(law.rate(level), rel=0.25)


@pytest.mark.parametrize(
    ("receiver", "inputs", "memory"),
    [(receivers.Modulus(), 3, 0.8), (receivers.Invariant2(), 5, 0)],
)
def test_the_surrogate_law_holds_with_noise_on_the_channels(receiver, inputs, memory):
    noise = lfilter([1], [1, -memory], np.random.default_rng(4).normal(size=(ROWS, inputs)), axis=0)
    values = receiver.of(noise)[:, None]
    model = NoiseModel(1, 1, 640, 50_000)
    model.learn(values[:50_640], np.ones(50_000, bool))
    bank, whitener = bank_for(receiver, model.whitener())
    rows = np.zeros(20_000, row_type(1 + inputs))
    rows["values"] = np.hstack([values, noise])[:20_000]
    null = SurrogateNull(receiver, 20)
    null.learn(rows, np.ones(len(rows), bool))
    law = null.law(bank, whitener, 1e-3)
    share, _ = passing(bank, whitener(values), law.for_pfa(1e-3) * law.weights)
    assert 1e-3 / 1.5 < share < 1.5e-3
