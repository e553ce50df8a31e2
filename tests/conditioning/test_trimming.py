from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from magwatch.conditioning.compensation.adaptive import AdaptiveCompensation
from magwatch.conditioning.compensation.octaves import OctaveRegression
from magwatch.conditioning.timing.pace import Pace

ROWS = 64 * 128
GROUPS = np.array([0, 0, 0, 1, 1])
TRUE = np.array([1.0, -2.0, 0.5, 0.0, 0.0])


def swaying(rows=ROWS):
    """Terms that swing by 0.1 about a level of 1, and white noise of 0.05."""
    rng = np.random.default_rng(0)
    band = butter(2, (0.01, 0.05), "bandpass", output="sos")
    terms = sosfilt(band, rng.standard_normal((rows, len(GROUPS))), axis=0)
    return 1 + 0.1 * terms / terms.std(axis=0), 0.05 * rng.standard_normal(rows)


def fitted(values, terms):
    regression = OctaveRegression(8, GROUPS, (1e-3, 20))
    for table in np.split(np.column_stack([values, terms]), 8):
        regression.learn(table)
    return regression.coefficients


def trimmer(factor=1):
    return AdaptiveCompensation(GROUPS, Pace(0.1, (90, 90), factor, 16, 100))


def test_coefficients_agree_with_least_squares_in_white_noise():
    terms, noise = swaying()
    values = terms @ TRUE + noise
    exact = np.linalg.lstsq(np.column_stack([terms, np.ones(ROWS)]), values)[0][:-1]
    assert fitted(values, terms) == pytest.approx(exact, abs=0.025)


def test_drift_passes_spikes_and_steps_do_not_move_the_coefficients():
    terms, noise = swaying()
    rows = np.arange(ROWS)
    passes = (300 / (1 + ((rows[:, None] - [1500, 4000, 7000]) / 30) ** 2) ** 1.5).sum(axis=1)
    faults = 1000 * (rows % 1700 == 900) + 500 * (rows > 5500)
    values = 5e4 + 0.05 * rows + 0.02 * noise.cumsum() + passes + faults + terms @ TRUE + noise
    assert fitted(values, terms) == pytest.approx(TRUE, abs=0.04)


@pytest.mark.parametrize("factor", [1, 3])
def test_what_the_terms_explain_is_taken_out_without_steps(factor):
    terms, noise = swaying(factor * ROWS)
    error = (terms @ TRUE - trimmer(factor)(terms @ TRUE + noise, terms))[factor * ROWS // 3 :]
    assert error.std() < 0.03 * (terms @ TRUE).std()
    assert np.abs(np.diff(error)).max() < 0.002


def test_terms_that_explain_nothing_add_next_to_no_noise():
    terms, noise = swaying()
    assert trimmer()(noise, terms)[ROWS // 4 :].var() < 0.005 * noise.var()


def test_a_pass_that_shows_faintly_in_the_terms_is_not_cancelled():
    rng = np.random.default_rng(0)
    passes = 100 / (1 + ((np.arange(ROWS) % 400 - 200) / 30) ** 2) ** 1.5
    terms = (passes[:, None] + 0.01 * rng.standard_normal((ROWS, len(GROUPS)))) / 50_000
    taken = trimmer()(passes + 0.01 * rng.standard_normal(ROWS), terms)
    assert np.ptp(taken[-400:]) < 1


@pytest.mark.parametrize("factor", [1, 3])
def test_the_result_does_not_depend_on_gaps_falling_at_the_cuts(factor):
    terms, noise = swaying()
    values = terms @ TRUE + noise
    values[:5] = values[700:900] = np.nan
    terms[2000:2003, 1] = np.inf
    whole, cut = trimmer(factor)(values, terms), trimmer(factor)
    edges = [0, 2, 5, 6, 128, 129, 700, 701, 800, 900, 2001, 5000, ROWS]
    parts = [cut(values[start:stop], terms[start:stop]) for start, stop in pairwise(edges)]
    assert np.isfinite(whole).all()
    np.testing.assert_array_equal(np.concatenate(parts), whole)
