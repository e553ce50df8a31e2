import numpy as np

from magwatch.detection.history import History

SHARES, TARGET_LIKE = {15.0: 0.08, 17.5: 0.025}, 20.5
STEADY, RESTLESS = 2.5, 3.5


def unrest(peaks, clutter=1.0):
    """Of 600 slots in which ``peaks`` come at even intervals."""
    history = History(longest=10)
    history.slots = np.tile([0.0, 0.0, 1.0, 1.0], (600, 1))
    heights = np.random.default_rng(0).permutation(peaks)
    places = np.linspace(0, 599, len(peaks)).astype(int)
    history.slots[places, :2] = np.column_stack([heights, heights / clutter])
    return history.unrest(SHARES, TARGET_LIKE)


GAUSSIAN = [16.0] * 27 + [19.0] * 15 + [22.0] * 6


def test_targets_above_the_shoulder_are_no_evidence_against_gaussian_noise():
    assert unrest(GAUSSIAN) < STEADY
    assert unrest(GAUSSIAN + [25.0] * 60) < STEADY


def test_a_high_shoulder_is_evidence_although_the_bulk_is_not():
    assert unrest([16.0] * 15 + [19.0] * 45) > RESTLESS


def test_peaks_are_not_taken_for_targets_just_because_the_noise_around_them_is_quiet():
    assert unrest([19.0] * 60, clutter=0.7) > RESTLESS
