"""A compensated aircraft: what its calibration leaves must raise no alarms."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from magwatch import Samples
from magwatch.lab.calibration import calibrate
from magwatch.lab.simulation import (
    Aircraft,
    Fluxgate,
    Manoeuvre,
    Noise,
    Scene,
    Sensor,
    Target,
    Track,
    Turn,
)
from tests.support.flights import columns_of, watch, watch_columns

AIRCRAFT = Aircraft.random(0)
ROUGH_AIR = Track(course_deg=105, sway_deg=(5, 3, 3))


def flown(track, *cpa_s, duration_s=1500, peak_nt=0.5, **parts):
    targets = [Target(cpa_s=at, range_m=400, peak_nt=peak_nt) for at in cpa_s]
    aboard = {"sensor": Sensor(fluxgate=Fluxgate()), "aircraft": AIRCRAFT, "seed": 1}
    parts = aboard | {"noise": Noise(sigma=0.01)} | parts
    return Scene(duration_s=duration_s, track=track, targets=targets, **parts)


@cache
def calibrated():
    box = flown(Track.calibration_box(), duration_s=600, seed=0)
    return calibrate(box.samples()).compensation


def weakest_nt(watched):
    return watched.status.weakest[0].peak_nt


def test_a_calibration_that_has_gone_stale_is_trimmed_under_way():
    moved = AIRCRAFT.model_copy(update={"permanent_nt": np.add(AIRCRAFT.permanent_nt, 5).tolist()})
    stale = watch(flown(ROUGH_AIR, 1200, aircraft=moved), compensation=calibrated())
    fresh = watch(flown(ROUGH_AIR, 1200), compensation=calibrated())
    assert [at for at in stale.times_s if at > 300] == pytest.approx([1200], abs=2)
    assert weakest_nt(stale) < 2 * weakest_nt(fresh)


def test_turns_raise_no_alarms_and_hide_no_pass_between_them():
    turns = [Turn(at_s=400 + 300 * n, by_deg=90, duration_s=45) for n in range(6)]
    scene = flown(Track(sway_deg=(1, 0.5, 0.5), turns=turns), 570, 1470, duration_s=2200)
    assert watch(scene, compensation=calibrated()).times_s == pytest.approx([570, 1470], abs=2)


def test_noise_that_no_term_explains_is_expected_whenever_the_platform_swings():
    starts_s = np.arange(50, 3600, 150)
    rolls = [Manoeuvre(at_s=at, axis="roll", amplitude_deg=8) for at in starts_s]
    scene = flown(Track(manoeuvres=rolls), 2990, duration_s=3600, peak_nt=0.1)
    columns, seconds = columns_of(scene), np.arange(36_000) / 10
    band = butter(1, (0.03, 0.3), "bandpass", fs=10, output="sos")
    rattle = sosfilt(band, np.random.default_rng(0).standard_normal(len(seconds)))
    columns["f"] += 0.02 * rattle / rattle.std() * (np.abs(seconds % 150 - 65) < 11)
    watched = watch_columns(scene, columns, compensation=calibrated(), pfa=1e-5)
    assert [at for at in watched.times_s if at > 900] == pytest.approx([2990], abs=2)


@pytest.mark.parametrize("rate_hz", [10, 40])
def test_alarms_do_not_depend_on_the_blocks(rate_hz):
    sensor = Sensor(rate_hz=rate_hz, fluxgate=Fluxgate())
    scene = flown(ROUGH_AIR, 400, duration_s=600, sensor=sensor)
    columns = columns_of(scene)
    columns["by"][300 * rate_hz : 305 * rate_hz] = np.nan
    samples = Samples.of(columns)
    cuts = np.random.default_rng(0).integers(0, len(samples), 80).tolist()
    whole = watch(scene, samples, compensation=calibrated())
    assert whole.times_s == pytest.approx([400], abs=2)
    cut = watch(scene, samples, cuts, compensation=calibrated())
    assert [alarm.model_dump() for alarm in cut.alarms] == [a.model_dump() for a in whole.alarms]
