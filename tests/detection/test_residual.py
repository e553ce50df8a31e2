"""The residual and the joint fit, against dense linear algebra."""

import numpy as np
import pytest
from scipy.signal import lfilter

from magwatch import WindowTest, receivers
from magwatch.conditioning.rows import BREAK, MISSING, row_type, spans
from magwatch.detection.components import Break, Pass
from magwatch.detection.events.fitting import JointFit
from magwatch.detection.noise.model import NoiseModel
from magwatch.detection.noise.whitening import Whitener, convolve
from magwatch.detection.residual import Residual

MEMORY = 640
SCALAR = receivers.Scalar()


def red(rows, seed):
    return lfilter([1], [1, -1.6, 0.7], np.random.default_rng(seed).standard_normal(rows))[:, None]


@pytest.fixture(scope="module")
def whitener():
    model = NoiseModel(1, 1, MEMORY, 20_000)
    model.learn(red(20_000 + MEMORY, 0), np.ones(20_000))
    return model.whitener()


@pytest.fixture
def unstable():
    taps = np.convolve(np.poly([1.1, 1, 1, 1]), [1, -1])
    return Whitener(np.arange(len(taps)), taps[:, None, None], MEMORY)


def residual_of(values, whitener, gap=None):
    rows = np.zeros(len(values), row_type(1))
    rows["values"] = values
    residual = Residual(rows[:1], whitener, len(rows), 0)
    if gap:
        rows["flags"][gap], rows["flags"][gap.stop] = MISSING, BREAK
    for part in np.split(rows, [gap.stop] if gap else []):
        residual.append(part)
    return residual


def test_the_inverse_filter_undoes_the_filter(whitener):
    product = convolve(whitener.impulse, whitener.inverse, MEMORY // 2)[:, 0, 0]
    assert product == pytest.approx(np.eye(MEMORY // 2)[0], abs=1e-8)


@pytest.mark.parametrize("receiver", [SCALAR, receivers.Tensor(), receivers.Invariant2()], ids=repr)
def test_the_slopes_of_the_basis_are_its_derivatives(receiver):
    u = np.linspace(-4, 4, 33)
    one_channel = receiver.mixes[:, : receiver.terms, : receiver.terms + 2]
    basis, shifted, stretched = receiver.functions(u) @ one_channel.mT
    assert basis == pytest.approx(receiver.basis(u))
    assert shifted == pytest.approx((receiver.basis(u - 1e-6) - basis) / 1e-6, abs=1e-4)
    assert stretched == pytest.approx((receiver.basis(u / np.exp(1e-6)) - basis) / 1e-6, abs=1e-4)


def test_the_response_across_a_gap_is_what_subtracting_does_even_if_the_filter_is_unstable(
    unstable,
):
    residual = residual_of(red(700, 1), unstable, gap=slice(280, 330))
    each, before = Pass(SCALAR, 300.0, 15.0, np.array([9e3, -4e3, 2e3])), residual.white[0:].copy()
    expected = residual.respond(each.signal(0, 700), 0, 700)[..., 0]
    residual.replace([], [each])
    assert before - residual.white[0:] == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("row", [200, 300, 340, 500])
@pytest.mark.parametrize("terms", [1, 2], ids=["step", "bend"])
def test_a_break_keeps_its_response_when_a_gap_is_predicted_again(unstable, terms, row):
    residual = residual_of(red(700, 1), unstable, gap=slice(280, 330))
    residual.open(jump := Break(row, terms))
    before, sizes = residual.white[0:].copy(), np.full(terms, 0.01)
    expected = residual.break_responses([jump], 0) @ sizes
    residual.replace([], [], {jump: sizes})
    residual.whiten(0)
    assert before - residual.white[0:] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_overlapping_passes_across_a_gap_with_an_offset_leave_white_noise(whitener):
    true = [
        Pass(SCALAR, 300.0, 15.0, np.array([9000.0, -4000, 2000])),
        Pass(SCALAR, 360.0, 12.0, np.array([-900.0, 1500, 500])),
    ]
    values = 5e4 + 0.5 * np.arange(700)[:, None] + red(700, 1) + sum(p.signal(0, 700) for p in true)
    values[315:] += 777
    residual = residual_of(values, whitener, gap=slice(305, 315))
    guesses = [Pass(SCALAR, each.centre + 2, 1.2 * each.samples) for each in true]
    fit = JointFit(residual, [], guesses).descend(2, 40)
    before = np.sum(residual.white[0:] ** 2)
    residual.replace(fit.old, fit.new, fit.steps)
    assert [each.centre for each in fit.new] == pytest.approx([300, 360], abs=1)
    assert [each.samples for each in fit.new] == pytest.approx([15, 12], rel=0.08)
    assert np.mean(residual.white[0:] ** 2) == pytest.approx(1, abs=0.15)
    assert before - np.sum(residual.white[0:] ** 2) == pytest.approx(fit.gain, rel=1e-6)


def test_a_fit_knows_its_gain_when_the_tail_of_a_giant_crosses_an_earlier_gap(whitener):
    giant = Pass(SCALAR, 600.0, 30.0, np.array([3e6, -1e6, 5e6]))
    residual = residual_of(red(700, 1) + giant.signal(0, 700), whitener, gap=slice(150, 400))
    fit = JointFit(residual, [], [Pass(SCALAR, 602.0, 31.0)]).descend(2, 40)
    before = np.sum(residual.white[0:] ** 2)
    residual.replace(fit.old, fit.new, fit.steps)
    assert np.mean(residual.white[400:] ** 2) < 2
    assert before - np.sum(residual.white[0:] ** 2) == pytest.approx(fit.gain, rel=1e-6)


def test_a_pass_that_is_put_back_leaves_the_residual_as_it_was(whitener):
    residual = residual_of(red(500, 2), whitener, gap=slice(200, 230))
    before, each = residual.white[0:].copy(), Pass(SCALAR, 190.0, 9.0, np.array([50.0, 20, -70]))
    residual.replace([], [each])
    assert np.sum((residual.white[0:] - before) ** 2) == pytest.approx(
        residual.energy([each]), 0.01
    )
    residual.replace([each], [])
    assert residual.white[0:] == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize("receiver", [SCALAR, receivers.Vector(), receivers.Modulus()], ids=repr)
def test_one_window_can_be_projected(receiver):
    test = WindowTest(receiver, np.linspace(-4, 4, 41))
    window = np.random.default_rng(0).normal(1, 1, (41, receiver.channels))
    projection = test.cone.project(test.reduce(window))
    assert projection @ projection == pytest.approx(test.statistic(window))


def test_a_gradiometer_takes_its_baseline_as_a_list():
    test = WindowTest(receivers.Gradient([0, 0, 1]), np.linspace(-4, 4, 41), range_m=5)
    assert test.threshold(0.01) > 10


@pytest.mark.parametrize(("pole", "exact"), [(0.9, True), (1.0, True), (1.05, False)])
def test_the_prediction_across_a_gap_stays_bounded_even_if_the_filter_is_unstable(pole, exact):
    weights = np.array([1, -1 - pole, pole])[:, None, None]  # wₜ = xₜ − pole · xₜ₋₁
    inverse = Whitener(np.arange(3), weights, memory=2000).inverse.ravel()
    assert np.abs(inverse).max() < 2  # Undamped, it would reach 10²¹.
    assert np.allclose(inverse, pole ** np.arange(1000)) == exact


@pytest.mark.parametrize("rows", [(300, 425), (410, 430), (430, 430), (705, 750)])
def test_a_gate_that_has_no_rows_left_beside_a_long_one_changes_nothing(whitener, rows):
    residual = residual_of(red(700, 1), whitener)
    residual.gate(101, 420)
    measured, white = residual.measured[0:].copy(), residual.white[0:].copy()
    residual.gate(*rows)
    assert (residual.measured[0:] == measured).all()
    assert (residual.white[0:] == white).all()
    assert [jump.row for jump in residual.breaks] == [0, 420]


@pytest.mark.parametrize("seed", range(10))
def test_gates_in_any_order_never_join_beyond_what_the_filter_predicts(whitener, seed):
    residual, rng = residual_of(red(1500, 1), whitener), np.random.default_rng(seed)
    for start, length in rng.integers([1, 10], [1200, 500], (8, 2)).tolist():
        residual.gate(start, start + length)
        assert max(gap.stop - gap.start for gap in spans(~residual.measured[0:])) < MEMORY // 2
