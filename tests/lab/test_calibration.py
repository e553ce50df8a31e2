from importlib.util import find_spec

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from magwatch.lab.calibration import band_level, calibrate
from magwatch.lab.evaluation.aircraft import deinterf_compensated
from magwatch.lab.simulation import (
    Aircraft,
    Earth,
    Fluxgate,
    Noise,
    Scene,
    Sensor,
    Track,
    random_glitches,
)
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import TRIAXIAL, Samples

SIGMA_NT = 0.05
POOR_FLUXGATE = Fluxgate(noise_nt=5, drift_nt=30, offset_nt=200, gain_error=0.01)


def flight(**changes):
    parts = {
        "duration_s": 600,
        "sensor": Sensor(fluxgate=Fluxgate()),
        "aircraft": Aircraft.random(1),
        "track": Track.calibration_box(),
        "noise": Noise(sigma=SIGMA_NT),
        "earth": Earth(activity_nt=0.1),
    }
    return Scene(**parts | changes).samples()


def other_flight(**changes):
    return flight(track=Track(course_deg=130, sway_deg=(4, 2, 2)), seed=7, **changes)


def level(total_nt):
    band = butter(4, (0.1, 0.6), "bandpass", fs=10, output="sos")
    return sosfiltfilt(band, total_nt)[200:-200].std()


def residual(calibration, samples):
    flux = np.column_stack([samples.columns[name] for name in TRIAXIAL])
    return level(samples.columns["f"][1:-1] - calibration.compensation.platform_field(flux, 0.1))


@pytest.fixture(scope="module")
def floor_nt():
    return level(other_flight(aircraft=None).columns["f"])


def test_band_level_agrees_with_a_butterworth_filter():
    series = np.random.default_rng(0).normal(size=20_000).cumsum()
    assert band_level(np.diff(series), 0.1) == pytest.approx(level(series), rel=0.02)


def test_good_flight_compensates_another_down_to_the_noise_without_warnings(floor_nt):
    calibration = calibrate(flight())
    assert level(other_flight().columns["f"]) > 100 * floor_nt
    assert residual(calibration, other_flight()) < 1.2 * floor_nt
    assert calibration.held_out_nt == pytest.approx(floor_nt, rel=0.2)
    assert calibration.warnings == ()


def test_gaps_and_glitches_of_either_sensor_do_no_harm(floor_nt):
    samples = flight(glitches=random_glitches(24, 0, 600))
    samples.columns["bx"][[500, 2100]] += 4000
    samples.columns["by"][[900, 3300]] -= 150
    samples.columns["bz"][1500:1520] = np.nan
    samples.columns["time"][4000] -= 100
    calibration = calibrate(samples)
    assert residual(calibration, other_flight()) < 1.2 * floor_nt
    assert calibration.held_out_nt < 1.3 * floor_nt
    assert calibration.left_out > 24


def test_fit_at_a_high_rate_serves_at_a_low_one(floor_nt):
    calibration = calibrate(flight(sensor=Sensor(rate_hz=50, fluxgate=Fluxgate())))
    assert residual(calibration, other_flight()) < 1.2 * floor_nt


@pytest.mark.skipif(not find_spec("deinterf"), reason="deinterf comes with the peers extra")
@pytest.mark.parametrize("fluxgate", [Fluxgate(), POOR_FLUXGATE], ids=["good", "poor"])
def test_residual_on_another_flight_is_within_a_fifth_of_deinterfs(fluxgate):
    first, second = (fly(sensor=Sensor(fluxgate=fluxgate)) for fly in (flight, other_flight))
    assert residual(calibrate(first), second) < 1.2 * level(deinterf_compensated(first, second))


def test_one_heading_is_warned_about_although_it_fits_well():
    calibration = calibrate(flight(duration_s=100))
    assert calibration.improvement > 50
    assert "headings were never flown" in calibration.warnings[0]
    assert "too poor" in calibration.warnings[1]


def test_level_flight_is_warned_about_and_shows_no_improvement_on_held_out_data():
    calibration = calibrate(flight(duration_s=60, track=Track()))
    assert calibration.improvement < 1.05
    assert "swung by only" in calibration.warnings[0]
    assert "does not even halve" in calibration.warnings[-1]


def test_frozen_sensors_give_warnings_and_finite_coefficients():
    still = {"f": 50_000.0, "bx": 30_000.0, "by": 0.0, "bz": 40_000.0}
    columns = {name: np.full(600, value) for name, value in still.items()}
    calibration = calibrate(Samples({"time": np.arange(600) / 10, **columns}))
    assert "swung by only" in calibration.warnings[0]
    assert calibration.compensation.permanent_nt == pytest.approx((0, 0, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda c: c | {"by": c["by"] * np.nan}, "no values for by"),
        (lambda c: c | {name: c[name] / 1000 for name in TRIAXIAL}, "convert it to nT"),
        (lambda c: {name: values[:100] for name, values in c.items()}, "only 10 s"),
        (lambda c: {name: values[:1] for name, values in c.items()}, "too few"),
        (lambda c: c | {"time": c["time"] * 50}, "too slow"),
    ],
)
def test_unusable_flight_is_refused_with_its_cause(spoil, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(Samples(spoil(dict(flight(duration_s=60).columns))))
