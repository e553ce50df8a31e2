import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from magwatch.conditioning.rows import row_type
from magwatch.detection.audit import Audit
from magwatch.detection.bank import Bank
from magwatch.detection.glrt.receivers import Scalar
from magwatch.detection.stream import Stream
from magwatch.detection.swing import Swings
from magwatch.detection.whitening import Whitener

SLOT, SLOTS = 36, 400
ROWS = SLOT * (SLOTS + 4)
AS_IT_IS = Whitener(np.arange(2), np.array([[[1.0]], [[-1.0]]]), memory=1)
BANK = Bank.match(Scalar(), AS_IT_IS, np.array([3.0, 12.0]), np.array([30.0, 120.0]))
NOISE = np.random.default_rng(0).standard_normal(ROWS)


def stream_of(white, angles_deg=0.0):
    rows = np.zeros(ROWS, row_type(1))
    angles = np.radians(angles_deg)
    rows["vector"][:, 0], rows["vector"][:, 2] = 5e4 * np.sin(angles), 5e4 * np.cos(angles)
    stream = Stream(np.zeros(1, row_type(1)), AS_IT_IS, ROWS)
    while stream.stop < ROWS:
        stream.append(rows[stream.stop :])
    stream.white[0:][:, 0] = white
    return stream


def line_of(white, angles_deg=0.0, clean=True):
    audit = Audit()
    edges = SLOT * (2 + np.arange(SLOTS + 1))
    audit.record(BANK, stream_of(white, angles_deg), edges, np.broadcast_to(clean, SLOTS))
    return audit.line(BANK, np.full(2, 20.0))


def rolling(amplitudes_deg):
    return np.sqrt(2) * amplitudes_deg * np.sin(np.arange(ROWS) * 2 * np.pi / 6)


def test_swing_is_the_variance_of_the_angle_whatever_is_missing():
    angles = rolling(3.0)
    angles[1000:1012] = np.nan
    found = Swings(stream_of(NOISE, angles), 400, 1100).within(
        np.array([[500], [1020]]), np.array([18, 36])
    )
    assert found == pytest.approx(np.full((2, 2), 9.0), rel=0.02)


def test_noise_that_fits_the_model_has_a_power_of_one():
    line = line_of(NOISE, rolling(3.0))
    assert line.at(np.array([8.0, 8.0])) == pytest.approx([1, 1], abs=0.05)
    assert line_of(NOISE).at(np.zeros(2)).tolist() == [1, 1]


def test_an_excess_is_found_in_the_scale_that_has_it():
    def power(scale, white):
        z = sliding_window_view(white, 2 * scale.half) @ scale.filters.repeat(scale.pool, axis=0)
        return np.vecdot(z @ scale.relevance, z).mean() / np.trace(scale.relevance)

    white = NOISE + 0.25 * np.sin(np.arange(ROWS) * 2 * np.pi / 50)
    short, long = (power(scale, white) for scale in BANK.scales)
    assert long > short + 0.15
    assert line_of(white).at_rest == pytest.approx([short, long], rel=0.08)


def test_noise_that_comes_with_the_swing_gives_the_slope():
    amplitudes = np.repeat(np.random.default_rng(1).uniform(0, 4, ROWS // 400 + 1), 400)[:ROWS]
    line = line_of(NOISE * np.sqrt(1 + 0.5 * amplitudes**2), rolling(amplitudes))
    assert line.slope == pytest.approx([0.5, 0.5], rel=0.25)
    assert line.at(np.full(2, 4.0)) == pytest.approx([3, 3], rel=0.1)


def test_a_loud_episode_and_excluded_slots_teach_nothing():
    slots = np.arange(ROWS) // SLOT - 2
    episode = np.where(np.abs(slots - 100) < 8, 5.0, 1.0)
    assert line_of(NOISE * episode).at_rest.tolist() == [1, 1]
    louder = NOISE * np.where(slots > 200, 1.3, 1.0)
    assert line_of(louder).at_rest[0] > 1.15
    assert line_of(louder, clean=np.arange(SLOTS) < 199).at_rest.tolist() == [1, 1]


def test_only_an_unfamiliar_swing_is_presumed_to_be_noisy():
    calm, rough = line_of(NOISE, rolling(1.0)), line_of(NOISE, rolling(30.0))
    swing = np.full(2, 700.0)
    assert (calm.at(swing) > calm.at(np.zeros(2)) + 0.01).all()
    assert rough.presumed @ (swing - rough.familiar).clip(0) == 0
