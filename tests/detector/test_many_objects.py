"""Objects never hide objects, and a strong anomaly is never dropped in silence."""

import numpy as np
import pytest

from magwatch import Detector, DetectorSettings
from magwatch.lab.evaluation import delay, seabed
from magwatch.lab.simulation import Glitch, Noise, Survey, Target
from tests.support.flights import columns_of, flight, watch, watch_columns


def towed(targets, duration_s, **tow):
    return seabed.Tow(**tow).over(targets, duration_s).watch()


@pytest.mark.parametrize(("mode", "drift"), [("scalar", "slow"), ("vector", "none")])
def test_litter_is_found_from_the_first_seconds_on(mode, drift):
    objects = seabed.litter(15, 0, 300, np.random.default_rng(7))
    outcome = towed(objects, 300, mode=mode, drift=drift, seed=7)
    assert len(outcome.found) >= 0.95 * len(objects)
    assert len(outcome.alarms) - len(outcome.found) <= 0.1 * len(objects)
    assert outcome.status.noise == pytest.approx(0.05, rel=0.25)


@pytest.mark.parametrize("seed", [22, 29])
def test_the_lobes_of_a_distant_pass_are_one_object(seed):
    objects = [Target(cpa_s=300 + 100 * index, range_m=11.5, energy_db=40) for index in range(20)]
    outcome = towed(objects, 2300, seed=seed, per_hour=0.01)
    assert len(outcome.alarms) == len(outcome.found) == len(objects)


def test_errors_do_not_grow_along_a_chain_of_objects():
    objects = seabed.litter(15, 0, 600, np.random.default_rng(7000))
    outcome = towed(objects, 600, seed=7000)
    assert len(outcome.alarms) == len(outcome.found) == len(objects)
    later = [(one, alarm) for one, alarm in outcome.found if one.cpa_s > 200]
    assert np.median([abs(alarm.range_m / one.range_m - 1) for one, alarm in later]) < 0.02


def test_objects_of_one_size_do_not_become_the_noise_model():
    objects = [Target(cpa_s=at, range_m=5, peak_nt=7) for at in range(10, 300, 20)]
    assert len(towed(objects, 300).found) == len(objects)


def test_objects_four_ranges_apart_are_told_apart():
    rng = np.random.default_rng(3)
    objects = [each for at in range(240, 600, 70) for each in seabed.pair(at, 4, rng)]
    outcome = towed(objects, 620)
    assert len(outcome.found) == len(objects)


def test_a_wreck_is_one_extended_alarm_and_hides_nothing_after_it():
    wreck = seabed.wreck(300, 800, np.random.default_rng(1))
    outcome = towed([*wreck, Target(cpa_s=380, range_m=5, peak_nt=4)], 450, per_hour=0.01)
    assert [alarm.verdict for alarm in outcome.alarms] == ["extended", "dipole"]
    assert outcome.alarms[1].peak_nt == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_wreck_neither_hides_nor_delays_a_pass_of_40_db_half_a_minute_later(seed):
    wreck = seabed.wreck(300, 875, np.random.default_rng(seed))
    outcome = towed([*wreck, Target(cpa_s=335, range_m=12, energy_db=40)], 420, seed=seed)
    (alarm,) = [alarm for truth, alarm in outcome.found if truth.cpa_s == 335]
    assert (alarm.raised_time - alarm.cpa_time).total_seconds() <= 2 * 12 / seabed.SPEED_MPS


@pytest.mark.parametrize("mode", ["scalar", "vector"])
def test_the_alarms_of_wrecks_do_not_depend_on_the_blocks(mode):
    rng = np.random.default_rng(1)
    parts = [part for at_s in (100, 330) for part in seabed.wreck(at_s, 875, rng)]
    faults = [Glitch(kind="step", at_s=at_s, size=33) for at_s in (30, 230, 260)]
    faults.append(Glitch(kind="gap", at_s=200, duration_s=8))
    crowd = seabed.Tow(mode=mode, seed=1).over(parts, 420, faults)
    whole, cut = crowd.watch(), crowd.watch(np.sort(rng.integers(0, 4100, 150)))
    assert len(whole.alarms) >= 2
    assert cut.alarms == whole.alarms


@pytest.mark.parametrize("seed", [1, 2])
def test_a_giant_in_the_first_seconds_is_reported(seed):
    outcome = towed([Target(cpa_s=12, range_m=12, peak_nt=5000)], 220, seed=seed)
    assert len(outcome.found) == len(outcome.alarms) == 1


def test_a_giant_in_the_first_half_of_the_warm_up_of_a_squared_mode_does_not_dull_it():
    targets = [Target(cpa_s=80, range_m=7, peak_nt=875), Target(cpa_s=250, range_m=5, peak_nt=5)]
    outcome = seabed.Tow(mode="modulus", seed=1).over(targets, 300).watch()
    assert len(outcome.found) == len(outcome.alarms) == 2


def test_a_far_pass_whose_best_fit_lies_beyond_the_ranges_is_reported():
    outcome = delay.passes_after(seabed.Tow(drift="slow", seed=214), "nothing", 40, 13).watch()
    assert len(outcome.found) == 13


def test_a_giant_in_the_warm_up_of_a_squared_mode_is_reported_and_dulls_it_only_for_a_while():
    targets = [Target(cpa_s=170, range_m=7, peak_nt=875), Target(cpa_s=700, range_m=5, peak_nt=2)]
    tow = seabed.Tow(mode="modulus", seed=1)
    outcome = tow.over(targets, 800).watch()
    assert len(outcome.found) == len(outcome.alarms) == 2
    assert outcome.status.state == "watching"


@pytest.mark.parametrize("peaks_nt", [(30, 30), (30, 10), (10, 30)])
def test_a_squared_mode_keeps_objects_five_ranges_apart(peaks_nt):
    places_s = 300, 315
    pair = [
        Target(cpa_s=at, range_m=6, peak_nt=nt) for at, nt in zip(places_s, peaks_nt, strict=True)
    ]
    outcome = towed(pair, 400, mode="modulus", seed=2)
    assert len(outcome.found) == len(outcome.alarms) == 2


def test_the_parts_of_a_wreck_leave_no_strong_alarms_in_the_empty_sea_behind_it():
    crowd = delay.passes_after(seabed.Tow(seed=5), "wreck", 40, 8)
    outcome = crowd.watch()
    assert len(outcome.found) == 8
    assert sum(alarm.statistic > 1e5 for alarm in outcome.alarms) == 8


def test_the_far_flank_of_a_giant_is_not_mended_as_a_bend():
    giant = Target(cpa_s=500, range_m=14, peak_nt=3000)
    outcome = towed([giant], 560, drift="random", seed=5)
    assert len(outcome.found) == 1
    assert not outcome.status.glitches.get("bend")


def test_a_strong_object_that_a_dipole_fits_does_not_hide_a_far_one_just_after_it():
    strong, far = (
        Target(cpa_s=400, range_m=7, peak_nt=875),
        Target(cpa_s=422, range_m=14, peak_nt=0.7),
    )
    assert len(towed([strong, far], 500).found) == 2


def test_objects_in_a_row_do_not_reject_each_other():
    survey = Survey.preset("drone", seed=2, wreck=True, pipeline=True, objects=8, lines=12)
    samples = survey.samples()[: 100 * int(survey.rate_hz)]
    detector = Detector(survey.settings(false_alarms_per_hour=1))
    alarms = [each for each in detector.feed(samples) + detector.flush() if each.verdict]
    times_s = np.array(
        [
            (each.cpa_time - survey.start).total_seconds()
            for each in alarms
            if each.verdict != "rejected"
        ]
    )
    assert all(np.abs(times_s - passed_s).min() < 1.5 for passed_s in (76, 80, 87))


def test_a_strong_pass_is_raised_within_two_time_scales_of_a_stronger_one_and_in_the_warm_up():
    targets = [
        Target(cpa_s=at, range_m=300, energy_db=energy_db)
        for at, energy_db in ((60, 50), (400, 80), (425, 40))
    ]
    watched = watch(flight(targets=targets, duration_s=500))
    delays_s = [(each.raised_time - each.cpa_time).total_seconds() for each in watched.finals]
    assert watched.times_s == pytest.approx([60, 400, 425], abs=1)
    assert max(delays_s) <= 2 * 300 / 90


def test_a_strong_pass_nearer_than_the_range_is_reported_with_its_range():
    (alarm,) = watch(flight(400, range_m=40, energy_db=60, duration_s=500)).finals
    assert alarm.range_m == pytest.approx(40, rel=0.1)


def test_a_peak_above_the_given_height_is_reported_whatever_the_noise():
    noise = Noise(ar=[0.97], sigma=0.8)
    targets = [Target(cpa_s=at, range_m=300, peak_nt=peak) for at, peak in ((400, 25), (500, 4))]
    scene, deaf = flight(targets=targets, noise=noise, duration_s=700), {"pfa": 1e-12}
    assert watch(scene, range_m=(200, 900), **deaf).times_s == pytest.approx([400], abs=2)
    told = watch(scene, range_m=(200, 900), report_above_nt=3.2, **deaf)
    assert told.times_s == pytest.approx([400, 500], abs=2)


def test_fit_and_rate_rank_a_clear_pass_above_false_alarms():
    watched = watch(flight(1500, energy_db=40, duration_s=3000), pfa=None, false_alarms_per_hour=20)
    clear, *false = sorted(watched.finals, key=lambda alarm: alarm.false_alarms_per_hour)
    assert (clear.fit > 0.98, clear.false_alarms_per_hour < 1e-9) == (True, True)
    assert np.median([alarm.fit for alarm in false]) < 0.7
    assert 3 < np.median([alarm.false_alarms_per_hour for alarm in false]) <= 20


def test_a_short_line_is_searched_from_its_first_seconds_to_its_last():
    objects = [Target(cpa_s=at, range_m=8, peak_nt=5) for at in (12, 110)]
    outcome = towed(objects, 120, range_m=(5, 30))
    assert (len(outcome.found), len(outcome.alarms)) == (2, 2)
    assert outcome.status.hours_watched * 3600 == pytest.approx(120, abs=2)


def test_a_gap_during_a_strong_pass_leaves_one_alarm():
    scene = flight(400, energy_db=70, duration_s=500)
    for first, lost in ((3950, 30), (3990, 20), (4010, 60)):
        columns = columns_of(scene)
        columns["f"][first : first + lost] = np.nan
        assert watch_columns(scene, columns).times_s == pytest.approx([400], abs=1)


def test_the_track_covers_every_row_once_and_says_why_some_were_not_searched():
    survey, tracks = Survey.preset("drone", seed=1, lines=4, objects=0), []
    samples = survey.samples()
    detector = Detector(survey.settings(false_alarms_per_hour=0.1), on_track=tracks.append)
    assert detector.feed(samples) + detector.flush() == []
    time, unwatched = (
        np.concatenate([getattr(t, n) for t in tracks]) for n in ("time", "unwatched")
    )
    assert np.array_equal(time, samples.columns["time"][: len(time)])
    assert len(time) > len(samples) - 5
    assert set(unwatched) == {"", "turn"}
    assert np.mean(unwatched == "") > 0.9


def test_the_status_says_when_the_background_hides_what_the_sensor_could_show():
    rng = np.random.default_rng(0)
    rough = np.convolve(rng.standard_normal(6200), np.hanning(41), "valid")[:6000]
    detector = Detector(DetectorSettings(range_m=(4, 16), speed_mps=2))
    detector.feed({"time": np.arange(6000) / 10, "f": 5e4 + rough + rng.normal(0, 0.003, 6000)})
    assert detector.status().state == "degraded"
    assert "the background hides passes" in detector.status().reason


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", [np.nan, 1e200])
def test_the_status_says_when_the_residual_has_overflowed(value):
    detector = Detector(DetectorSettings(range_m=(4, 16), speed_mps=2))
    field = np.random.default_rng(0).normal(5e4, 0.05, 3000)
    detector.feed({"time": np.arange(3000) / 10, "f": field})
    assert detector.status().state == "watching"
    detector._search.line.residual.white[2000:][:] = value  # No known input does this.
    assert detector.status().state == "degraded"
    assert "overflowed" in detector.status().reason


def test_the_status_says_when_only_the_farthest_range_is_dull():
    rng = np.random.default_rng(0)
    waves = np.convolve(rng.standard_normal(6400), np.hanning(401) ** 4, "valid")
    field = 5e4 + 300 * waves / waves.std() + rng.normal(0, 0.05, 6000)
    detector = Detector(DetectorSettings(range_m=(4, 16), speed_mps=2))
    detector.feed({"time": np.arange(6000) / 10, "f": field})
    assert detector.status().state == "degraded"
    assert "hides passes at the farthest range" in detector.status().reason


def test_raised_time_is_that_of_the_sample_with_which_an_alarm_came():
    survey = Survey.preset("drone", seed=1, objects=12, lines=3)
    samples, detector = survey.samples(), Detector(survey.settings(false_alarms_per_hour=1))
    late_s = []
    for start in range(0, len(samples), 25):
        block = samples[start : start + 25]
        raised = [each.raised_time for each in detector.feed(block) if each.state == "raised"]
        late_s += [block.columns["time"][0] - each.timestamp() for each in raised]
    assert len(late_s) >= 5
    assert max(late_s) < 1e-3


def test_a_far_pass_soon_after_a_gap_does_not_wait_for_its_line_to_grow():
    gap = Glitch(kind="gap", at_s=400, duration_s=30)
    for seed in range(6):
        far = Target(cpa_s=450, range_m=14, energy_db=40)
        ((_, alarm),) = seabed.Tow(seed=seed).over([far], 520, [gap]).watch().found
        assert (alarm.raised_time - alarm.cpa_time).total_seconds() <= 2 * 14 / seabed.SPEED_MPS
