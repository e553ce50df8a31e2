"""A model of steady noise learns seldom, and must still follow a change at once."""

import numpy as np
import pytest

from magwatch import Detector, DetectorSettings
from magwatch.detection.noise.model import NoiseModel

SETTINGS = DetectorSettings(range_m=(20, 100), speed_mps=5)
STRETCH = 600
"""Rows between updates in steady noise: 30 longest time scales."""


def fed(detector, field_nt, start, stop):
    detector.feed({"time": np.arange(start, stop, dtype=float), "f": 5e4 + field_nt[start:stop]})
    return detector


def test_steady_noise_is_learnt_from_few_of_its_stretches(monkeypatch):
    field_nt, lessons = np.random.default_rng(0).normal(0, 0.1, 50 * STRETCH), []
    detector = fed(Detector(SETTINGS), field_nt, 0, 20 * STRETCH)
    learn = NoiseModel.learn
    monkeypatch.setattr(NoiseModel, "learn", lambda *a, **k: lessons.append(learn(*a, **k)))
    fed(detector, field_nt, 20 * STRETCH, 50 * STRETCH)
    assert 9 <= len(lessons) <= 20


@pytest.mark.parametrize("onset", [20 * STRETCH, 21 * STRETCH, 22 * STRETCH])
def test_a_fall_in_steady_noise_is_learnt_from_the_next_stretch(onset):
    field_nt = np.random.default_rng(0).normal(0, 0.1, 25 * STRETCH)
    field_nt[onset:] /= 4
    assert fed(Detector(SETTINGS), field_nt, 0, onset + 3 * STRETCH // 2).status().noise < 0.06


def test_swell_that_sets_in_below_the_noise_is_learnt_within_two_stretches():
    settings = DetectorSettings(range_m=(150, 900), speed_mps=9, false_alarms_per_hour=0.1)
    rows, alarms = np.arange(90_000), 0
    for seed in range(3):
        field_nt = np.random.default_rng(seed).normal(0, 0.1, len(rows))
        field_nt += 0.05 * np.sin(rows / 12) * (rows > 72_000)
        detector = fed(Detector(settings), field_nt, 0, 80_000)
        before = detector.status().alarms
        alarms += fed(detector, field_nt, 80_000, len(rows)).status().alarms - before
    assert alarms <= 4
