import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.stats import chi2

from magwatch import WindowTest, receivers
from magwatch.physics.dipole import dipole_field, dipole_gradient, pack_tensor

U = (np.arange(1000) - 499.5) / 10 * 92.5 / 412.32
SHORT = np.linspace(-3, 3, 61)
RED = 0.9 ** np.abs(np.subtract.outer(np.arange(61), np.arange(61)))
QUADRATIC = [receivers.Modulus(), receivers.Invariant1()]


def offsets(u, side, heading=0.0):
    """From a target at unit range to the sensor: (samples, 3), north, east and down."""
    forward, starboard = u, -np.sin(side) + 0 * u
    north = forward * np.cos(heading) - starboard * np.sin(heading)
    east = forward * np.sin(heading) + starboard * np.cos(heading)
    return np.column_stack([north, east, -np.cos(side) + 0 * u])


def edge_of_cone(receiver, test, count=2000):
    """z of real dipoles that lie in the plane of the pass, which span the cone."""
    tilt = np.linspace(0, np.pi, count, endpoint=False)
    moments = np.column_stack([np.cos(tilt), 0 * tilt, np.sin(tilt)])[:, None]
    z = test.reduce(receiver.reading(offsets(SHORT, 0.0), moments))
    return z / np.linalg.norm(z, axis=1, keepdims=True)


@pytest.mark.parametrize("receiver", QUADRATIC, ids=repr)
@pytest.mark.parametrize("covariance", [None, RED], ids=["white", "red"])
def test_projection_agrees_with_non_negative_least_squares_on_real_dipoles(receiver, covariance):
    test = WindowTest(receiver, SHORT, time_covariance=covariance)
    edge = edge_of_cone(receiver, test)
    values, axes = np.linalg.eigh(edge.T @ edge)
    axis = edge.mean(axis=0)
    across = np.cross(axis, edge[0])
    special = [
        np.zeros(3),
        axis,
        -axis,
        edge[0],
        3 * edge[777],
        -edge[5],
        across,
        *axes.T,
        *-axes.T,
    ]
    z = np.vstack([special, np.random.default_rng(0).normal(size=(200, 3))])
    brute = np.array([edge.T @ nnls(edge.T, point)[0] for point in z])
    assert values.min() > 0
    np.testing.assert_allclose(test.cone.project(z), brute, atol=2e-3)
    np.testing.assert_allclose(test.cone.statistic(z), (brute**2).sum(axis=1), atol=2e-4)


@given(st.tuples(*[st.floats(-1e6, 1e6)] * 3))
def test_projection_is_idempotent_and_leaves_an_orthogonal_rest(point):
    cone, z = WindowTest(receivers.Modulus(), SHORT).cone, np.array([point])
    projection, size = cone.project(z), 1 + np.sum(z**2)
    np.testing.assert_allclose(cone.project(projection), projection, atol=1e-9 * np.sqrt(size))
    assert abs(np.sum(projection * (z - projection))) <= 1e-9 * size


@pytest.mark.parametrize(
    ("receiver", "pfas", "thresholds", "tolerance"),
    [
        (receivers.Scalar(), [1e-2, 1e-9], chi2.isf([1e-2, 1e-9], 3), 1e-6),
        (receivers.Invariant2(), [1e-4], chi2.isf([1e-4], 4), 1e-6),
        (receivers.Modulus(), [1e-2, 1e-4, 1e-6], [6.765, 15.786, 24.946], 1e-3),
        (receivers.Invariant1(), [1e-2, 1e-4, 1e-6], [6.382, 15.263, 24.338], 1e-3),
        (receivers.Vector(), [1e-2, 1e-4], [14.0, 24.1], 0.2),
        (receivers.Vector(heading=None), [1e-2, 1e-4], [16.7, 27.4], 0.2),
    ],
)
def test_thresholds_match_independent_figures(receiver, pfas, thresholds, tolerance):
    test = WindowTest(receiver, U)
    assert [test.threshold(pfa) for pfa in pfas] == pytest.approx(thresholds, abs=tolerance)


@pytest.mark.parametrize(
    "receiver", [receivers.Modulus(), receivers.Tensor(), receivers.Gradient((0, 20, 0))], ids=repr
)
def test_coloured_noise_passes_the_threshold_as_often_as_asked(receiver):
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(receiver.channels,) * 2)
    test = WindowTest(receiver, SHORT, time_covariance=RED, channel_covariance=mixing @ mixing.T)
    noise = np.linalg.cholesky(RED) @ rng.normal(size=(15_000, 61, receiver.channels)) @ mixing.T
    assert np.mean(test.statistic(noise) > test.threshold(0.03)) == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("receiver", [receivers.Modulus(), receivers.Vector()], ids=repr)
def test_the_screen_changes_nothing_at_or_above_the_floor(receiver):
    cone = WindowTest(receiver, SHORT).cone
    z = np.random.default_rng(2).normal(size=(3000, cone.dimension))
    exact, screened = cone.statistic(z), cone.statistic(z, 6.0)
    np.testing.assert_allclose(screened[exact >= 6], exact[exact >= 6], rtol=1e-9)
    assert (exact >= 6).sum() > 20
    assert (screened[exact < 6] < 6).all()


@pytest.mark.parametrize("unequal", [1, 30, 1000])
@pytest.mark.parametrize("kind", ["vector", "tensor"])
def test_the_angle_search_finds_the_maximum_of_a_dense_grid(kind, unequal):
    rng = np.random.default_rng(unequal)
    receiver = receivers.Vector() if kind == "vector" else receivers.Tensor()
    turn = np.linalg.qr(rng.normal(size=(receiver.channels,) * 2))[0]
    spread = turn * np.append(1, np.full(receiver.channels - 1, unequal))
    test = WindowTest(receiver, SHORT, time_covariance=RED, channel_covariance=spread @ spread.T)
    places = np.array([offsets(SHORT, side) for side in np.linspace(-np.pi / 2, np.pi / 2, 6000)])
    unit = places[:, None], np.eye(3)[:, None]
    signals = dipole_field(*unit) if kind == "vector" else pack_tensor(dipole_gradient(*unit))
    frames = np.linalg.qr(test.reduce(signals).mT)[0]
    z = rng.normal(size=(300, test.cone.dimension))
    brute = ((z @ frames) ** 2).sum(axis=2).max(axis=0)
    assert (test.cone.statistic(z) >= 0.999 * brute).all()
    assert np.median(test.cone.statistic(z) / brute) < 1.001


@pytest.mark.parametrize(
    "receiver",
    [receivers.Vector(), receivers.Vector(heading=None), receivers.Tensor(), *QUADRATIC],
    ids=repr,
)
@pytest.mark.parametrize("unequal", [1, 30])
def test_the_table_misses_no_more_of_a_high_statistic_than_it_says(receiver, unequal):
    noise = np.diag(np.geomspace(1, unequal, receiver.channels) ** 2)
    cone = WindowTest(receiver, SHORT, time_covariance=RED, channel_covariance=noise).cone
    z = cone.rays.draw(cone.threshold(1e-3), 300, np.random.default_rng(0))
    share = cone.estimate(z) / cone.statistic(z)
    assert share.min() >= 1 - cone.shortfall
    assert share.max() < 1.001


@pytest.mark.parametrize(
    "receiver",
    [
        receivers.Scalar(),
        receivers.Vector(heading=0.7),
        receivers.Vector(((1, 0, 0), (0, 1, 1), (0, 2, 0), (1, 1, 1)), heading=None),
        receivers.Tensor(heading=None),
        receivers.Gradient((0, 0.05, 0.05), heading=0.7),
        *QUADRATIC,
        receivers.Invariant2(),
    ],
    ids=repr,
)
def test_a_real_dipole_lies_on_the_cone(receiver):
    signal = receiver.reading(offsets(SHORT, 0.4, 0.7), np.array([0.3, -1.0, 0.6]))
    statistic = WindowTest(receiver, SHORT, range_m=1.0).statistic(signal)
    assert statistic == pytest.approx(np.sum(signal**2), rel=1e-4)


def test_the_invariants_are_those_of_the_full_tensor():
    gradient = dipole_gradient([1.0, -2.0, 0.5], [3.0, 1.0, -2.0])
    assert receivers.Invariant1().of(pack_tensor(gradient)) == pytest.approx(
        np.trace(gradient @ gradient) / 2
    )
    assert receivers.Invariant2().of(pack_tensor(gradient)) == pytest.approx(
        np.linalg.det(gradient)
    )


def test_windows_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"\(61, 3\)"):
        WindowTest(receivers.Vector(), SHORT).statistic(np.zeros((3, 61)))
