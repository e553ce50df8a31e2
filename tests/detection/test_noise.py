import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from magwatch.detection.bank.templates import Template, running_sums
from magwatch.detection.glrt.receivers import Scalar
from magwatch.detection.noise.estimator import converter_step
from magwatch.detection.noise.model import NoiseModel

MEMORY = 640
ROWS = 20_000


def white(seed=0, channels=1, rows=ROWS):
    return np.random.default_rng(seed).standard_normal((MEMORY + rows, channels))


def teach(model, values):
    model.learn(values, np.ones(len(values) - MEMORY, bool))
    return model.whitener()


def learnt(values, channels=1):
    return teach(NoiseModel(channels, values.shape[1], MEMORY, ROWS), values)


@pytest.mark.parametrize("poles", [[], [0.9], [1.0], [1.9, -0.95]])
def test_filter_recovers_what_drove_an_autoregression(poles):
    def coloured(drive):
        return 50_000 + lfilter([0.1], [1, *np.negative(poles)], drive, axis=0)

    whitener = learnt(coloured(white(0)))
    drive = white(1)
    assert whitener.sigma == pytest.approx([0.1], rel=0.03)
    assert np.std(whitener(coloured(drive)) - drive[MEMORY:]) < 0.2


def test_filter_passes_no_slope_or_bend_that_it_never_saw():
    rows = np.arange(MEMORY + 500.0)[:, None]
    assert np.abs(learnt(white())(5e4 + 3 * rows + 0.01 * rows**2)).max() < 1e-5


def test_filter_leaves_white_noise_white_in_the_band_of_the_longest_pass():
    whitener = learnt(white())
    scale = Template.match(Scalar(), whitener, MEMORY / 32, 100.0)
    rows = whitener(white(1, rows=400_000))
    z = scale.reduce(running_sums(rows), scale.ends(2 * scale.half, len(rows)))
    assert np.linalg.eigvalsh(np.cov(z.T)) == pytest.approx(1, abs=0.12)


def test_allowing_for_a_walk_gives_the_filter_of_rows_that_hold_one():
    model = NoiseModel(1, 1, MEMORY, ROWS)
    plain = teach(model, white())
    model.allow_for(np.array([0.1]))
    assert model.has_better_filter()
    allowing, taught = model.whitener(), learnt(white() + 0.1 * white(1).cumsum(axis=0))
    for rows in (5, 10, 20):
        assert allowing.gain(rows) == pytest.approx(taught.gain(rows), abs=0.06)
    assert allowing.gain(20) < 0.3 * plain.gain(20)

    model.allow_for(np.zeros(1))
    assert model.whitener().gain(20) == plain.gain(20)


def test_swell_does_not_dull_the_filter_below_its_band():
    def weakest(values):
        model = NoiseModel(1, 1, 3200, len(values))
        model.learn(values, np.ones(len(values) - 3200, bool))
        return np.trace(Template.match(Scalar(), model.whitener(), 100.0, 900.0).prior) ** -0.5

    swell = sosfilt(butter(3, (1 / 35, 1 / 25), "bandpass", output="sos"), white(1), axis=0)
    assert weakest(white() + 6 * swell / swell.std()) < 1.4 * weakest(white())


def test_filter_decorrelates_the_channels():
    mixing = np.array([[1, 0, 0], [5, 1, 0], [-3, 2, 0.1]]).T
    whitener = learnt(white(0, 3) @ mixing, channels=3)
    assert np.cov(whitener(white(1, 3) @ mixing).T) == pytest.approx(np.eye(3), abs=0.05)


def test_a_reference_takes_out_the_noise_that_it_shares():
    earth = white(1).cumsum(axis=0)
    values = np.hstack([0.8 * earth + 0.05 * white(2), earth])
    assert learnt(values).sigma == pytest.approx([0.05], rel=0.1)


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_model_follows_a_jump_in_level_within_two_lessons(factor):
    model = NoiseModel(1, 1, MEMORY, ROWS)
    teach(model, white())
    teach(model, factor * white(1, rows=600))
    assert teach(model, factor * white(2, rows=600)).sigma == pytest.approx([factor], rel=0.15)


@pytest.mark.parametrize(
    ("scatter", "factor", "lessons", "forgets"),
    [(0, 1.4, 1, True), (0.8, 1.4, 3, False), (0.8, 3, 1, False), (0.8, 3, 3, True)],
)
def test_only_a_gross_and_lasting_change_makes_a_model_of_restless_noise_forget(
    scatter, factor, lessons, forgets
):
    model = NoiseModel(1, 1, MEMORY, ROWS)
    teach(model, white())
    for seed in range(lessons):
        model.learn(factor * white(1 + seed, rows=600), np.ones(600), scatter)
    assert (model.rows < ROWS / 2) == forgets


@pytest.mark.parametrize(("factor", "fewest", "most"), [(1.0, 0, 3), (1.04, 5, 10)])
def test_a_filter_is_kept_in_steady_noise_and_follows_a_creeping_level(factor, fewest, most):
    model, replaced = NoiseModel(1, 1, MEMORY, 5000), 0
    teach(model, white(rows=5000))
    for lesson in range(1, 11):
        model.learn(factor**lesson * white(lesson, rows=1000), np.ones(1000))
        if model.has_better_filter():
            replaced += model.whitener() is not None
    assert fewest <= replaced <= most


def test_low_frequencies_that_a_fit_has_emptied_are_not_amplified():
    emptied = sosfilt(butter(4, 1 / 50, "highpass", output="sos"), white(), axis=0)
    plain = Template.match(Scalar(), learnt(white()), MEMORY / 32, 100.0)
    assert np.trace(Template.match(Scalar(), learnt(emptied), 20.0, 100.0).prior) < 2 * np.trace(
        plain.prior
    )


def test_a_resting_converter_keeps_its_rounding_error():
    model = NoiseModel(1, 1, MEMORY, 600)
    model.resolution[:] = 1.0
    assert teach(model, np.zeros((MEMORY + 600, 1))).sigma == pytest.approx([12**-0.5])


def test_converter_step_is_found_only_where_there_is_one():
    noise = white()[:, 0]
    assert converter_step(np.diff(2 * np.round(noise / 4)), 2) == 2
    assert converter_step(np.diff(noise), 5) == 0
    assert converter_step(np.zeros(100), 0) is None
    huge = np.diff(noise + 1e7 / (1 + (np.arange(len(noise)) / 50 - 20) ** 2) ** 1.5)
    assert converter_step(huge, huge.max()) == 0


def test_too_few_rows_give_no_filter():
    assert learnt(white(rows=30)) is None


def test_the_modes_before_a_line_are_the_leading_singular_vectors_of_its_transient():
    values = lfilter([1], [1, -1.9, 0.98], white(channels=2), axis=0)
    values[1:, 1] += values[:-1, 0]
    whitener, lost = learnt(values, channels=2), 60
    width = np.repeat(np.geomspace(30, 1, lost), 2)
    each = np.diag(width).reshape(lost, 2, -1)
    transients = whitener.bridge(each, lost + whitener.lead)[1][lost:].reshape(-1, 2 * lost)
    _, sizes, vectors = np.linalg.svd(transients)
    modes, responses = whitener.gap_modes(lost, 30, fading=True)
    overlaps = vectors[:4] @ (modes.reshape(2 * lost, -1)[:, :4] / width[:, None])
    assert np.abs(overlaps) == pytest.approx(np.eye(4), abs=0.01)
    found = np.linalg.norm(responses[: whitener.lead, :, :4], axis=(0, 1))
    assert found == pytest.approx(sizes[:4], rel=1e-3)
