"""No fault raises an alarm or blinds the detector for long, and each is counted."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from magwatch import Detector, DetectorSettings
from magwatch.lab.simulation import Glitch, Noise, Sensor, Target
from tests.support.cases import EARTH_NT, START_S, anomaly_nt, run
from tests.support.flights import KINDS, columns_of, detector_for, flight, watch, watch_columns

AT = 5000
SCENE = flight(400, 560, energy_db=24)


def assert_only_the_targets(watched):
    assert watched.times_s == pytest.approx([400, 560], abs=3)


@pytest.mark.parametrize("kind", ["spike", "step"])
@pytest.mark.parametrize(
    ("mode", "size"),
    [
        ("scalar", 0.4),
        ("scalar", 2),
        ("scalar", 3000),
        ("vector", 0.4),
        ("vector", 50),
        ("modulus", 2),
    ],
)
def test_a_spike_or_step_of_any_size_raises_nothing(mode, kind, size):
    glitches = [Glitch(kind=kind, at_s=at, size=size) for at in (100, 500)]
    energy_db = 30 if mode == "modulus" else 24
    watched = watch(flight(400, 560, mode=mode, energy_db=energy_db, glitches=glitches), mode=mode)
    assert_only_the_targets(watched)
    assert size < 1 or watched.status.glitches[kind] >= 2


@pytest.mark.parametrize("noise", [Noise(), Noise(ar=[0.98], sigma=0.3)], ids=["white", "red"])
@pytest.mark.parametrize("rows", [1, 3, 20, 400])
def test_a_gap_with_an_offset_behind_it_raises_nothing(rows, noise):
    scene = flight(400, 560, energy_db=38, noise=noise)
    columns = columns_of(scene)
    columns["f"][AT:] += 20
    kept = {name: np.delete(column, np.s_[AT - rows : AT]) for name, column in columns.items()}
    watched = watch_columns(scene, kept)
    assert_only_the_targets(watched)
    assert watched.status.glitches["gap"] == 1


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (99999.0, "fill_value"),
        (88888.0, "fill_value"),
        (0.0, "fill_value"),
        (np.inf, "fill_value"),
        (np.nan, "missing_value"),
    ],
)
def test_fill_values_are_rejected_and_degrade_the_status(value, reason):
    columns = columns_of(SCENE)
    columns["f"][AT : AT + 50] = value
    watched = watch_columns(SCENE, columns)
    assert_only_the_targets(watched)
    assert watched.status.rejected == {reason: 50}
    assert watched.status.samples == len(columns["f"]) - 50
    during = watch_columns(SCENE, {name: column[: AT + 50] for name, column in columns.items()})
    assert during.status.state == "degraded"


@pytest.mark.parametrize("rows", [6, 15, 80])
def test_garbage_from_a_lost_lock_raises_nothing(rows):
    columns = columns_of(SCENE)
    columns["f"][AT : AT + rows] += np.random.default_rng(rows).normal(0, 500, rows)
    assert_only_the_targets(watch_columns(SCENE, columns))


def test_a_stuck_sensor_is_named_and_recovers():
    columns = columns_of(SCENE)
    columns["f"][AT - 300 : AT] = columns["f"][AT - 300]
    watched = watch_columns(SCENE, columns)
    assert_only_the_targets(watched)
    assert watched.status.glitches["stuck"] == 1
    during = watch_columns(SCENE, {name: column[:AT] for name, column in columns.items()}).status
    assert (during.state, "stuck" in during.reason) == ("degraded", True)


def test_a_sensor_that_never_changes_is_not_said_to_be_watching():
    watched = watch_columns(SCENE, columns_of(SCENE) | {"f": np.full(9000, 5e4)})
    assert (watched.alarms, watched.status.state) == ([], "degraded")


@pytest.mark.parametrize("step_nt", [0.1, 0.3, 1.0])
def test_a_coarse_converter_raises_nothing_and_still_detects(step_nt):
    scene = flight(
        targets=[Target(cpa_s=at, range_m=400, peak_nt=8) for at in (400, 560)], duration_s=3000
    )
    columns = columns_of(scene)
    columns["f"] = np.round(columns["f"] / step_nt) * step_nt
    assert_only_the_targets(watch_columns(scene, columns))


@pytest.mark.parametrize("seed", [1, 9, 15])
def test_a_converter_that_rests_for_minutes_keeps_its_step_as_the_noise(seed):
    targets = [Target(cpa_s=at, range_m=400, peak_nt=8) for at in (400, 560)]
    columns = columns_of(scene := flight(targets=targets, seed=seed))
    columns["f"] = np.round(columns["f"])
    watched = watch_columns(scene, columns)
    assert 0.28 < watched.status.noise < 0.6
    strong = [alarm.statistic > 10 * alarm.threshold for alarm in watched.finals]
    assert np.compress(strong, watched.times_s) == pytest.approx([400, 560], abs=3)


def test_repeated_and_backward_samples_are_dropped_and_counted():
    columns = columns_of(SCENE)
    order = np.r_[:AT, AT - 1, AT - 40 : AT - 10, AT:9000]
    watched = watch_columns(SCENE, {name: column[order] for name, column in columns.items()})
    assert watched.alarms == watch(SCENE).alarms
    assert watched.status.rejected == {"repeated_time": 1, "backward_time": 30}


@pytest.mark.parametrize("jump_s", [-3600, 86_400])
def test_a_clock_that_steps_is_followed(jump_s):
    columns = columns_of(SCENE)
    columns["time"][AT:] += jump_s
    assert sorted(watch_columns(SCENE, columns).times_s) == pytest.approx(
        sorted([400, 560 + jump_s]), abs=3
    )


def test_one_wild_time_stamp_costs_a_few_samples():
    columns = columns_of(SCENE)
    columns["time"][AT] += 1e9
    watched = watch_columns(SCENE, columns)
    assert_only_the_targets(watched)
    assert sum(watched.status.rejected.values()) < 10


@pytest.mark.parametrize("stamps", ["jittered", "whole seconds", "bursts"])
def test_poor_time_stamps_lose_no_sample(stamps):
    columns = columns_of(SCENE)
    time, index = columns["time"], np.arange(9000)
    columns["time"] = {
        "jittered": time + np.random.default_rng(0).uniform(-0.03, 0.03, 9000),
        "whole seconds": np.floor(time + 1e-3),
        "bursts": time[index // 5 * 5] + 1e-4 * (index % 5),
    }[stamps]
    watched = watch_columns(SCENE, columns)
    assert_only_the_targets(watched)
    assert (watched.status.rejected, watched.status.glitches) == ({}, {})
    assert watched.status.rate_hz == pytest.approx(10, rel=0.02)


def test_a_link_that_loses_a_tenth_of_the_samples_still_works():
    kept = np.random.default_rng(0).random(9000) > 0.1
    assert_only_the_targets(watch(SCENE, SCENE.samples()[kept]))


@pytest.mark.parametrize("faster", [True, False])
def test_a_change_of_rate_starts_afresh(faster):
    scene = flight(400, 1000, duration_s=1100, sensor=Sensor(rate_hz=20))
    index = np.arange(22_000)
    watched = watch(scene, scene.samples()[(index % 2 == 0) | ((index > 10_000) == faster)])
    assert watched.times_s == pytest.approx([400, 1000], abs=3)
    assert watched.status.rate_hz == (20 if faster else 10)


@pytest.mark.parametrize("rows", [1.5, 2.5, 6])
@pytest.mark.parametrize(("nearest_m", "energy_db"), [(12, 30), (12, 80), (150, 60)])
def test_a_short_dipole_is_not_taken_for_a_glitch(nearest_m, rows, energy_db):
    times = np.arange(400, 1200, 100.03)
    scene = flight(*times, range_m=9 * rows, energy_db=energy_db, duration_s=1300)
    watched = watch(scene, range_m=(nearest_m, 6 * nearest_m))
    assert watched.times_s == pytest.approx(times, abs=0.5)


def test_a_spike_on_top_of_a_pass_leaves_one_alarm():
    watched = watch(flight(400, energy_db=45, glitches=[Glitch(kind="spike", at_s=401, size=30)]))
    assert watched.times_s == pytest.approx([400], abs=0.5)
    assert watched.finals[0].fit > 0.95


@pytest.mark.parametrize("hum_hz", [50, 60, 49.98])
def test_mains_hum_and_glitches_at_1_khz_do_not_reach_the_detector(hum_hz):
    glitches = [
        Glitch(kind=kind, at_s=at, size=400)
        for kind, at in (("spike", 110), ("step", 130), ("gap", 150))
    ]
    scene = flight(
        180,
        duration_s=220,
        range_m=200,
        energy_db=24,
        sensor=Sensor(rate_hz=1000),
        noise=Noise(sigma=0.1, hum=100, hum_hz=hum_hz),
        glitches=glitches,
    )
    watched = watch(scene, range_m=(150, 300))
    assert watched.times_s == pytest.approx([180], abs=1.5)
    assert watched.status.noise < 0.013


def test_a_rate_too_low_for_the_nearest_range_is_said():
    status = watch(flight(sensor=Sensor(rate_hz=1)), range_m=(20, 400)).status
    assert (status.state, "nearer than 90 m" in status.reason) == ("degraded", True)


def test_samples_without_the_sensors_column_are_said_to_be_unusable():
    detector = detector_for(SCENE)
    detector.feed({"time": np.arange(100.0), "bx": np.ones(100)})
    assert (detector.status().state, detector.status().reason) == (
        "degraded",
        "samples have no value for f",
    )


COLUMNS = {
    "scalar": ["f"],
    "triaxial": ["bx", "by", "bz"],
    "gradiometer": ["f1", "f2"],
    "tensor": ["gxx", "gxy", "gxz", "gyy", "gyz"],
}


@pytest.mark.parametrize("mode", KINDS)
@settings(max_examples=5, phases=[Phase.generate])
@given(
    damage=st.lists(
        st.tuples(st.integers(0, 8), st.integers(0, 699), st.integers(1, 200), st.floats()),
        min_size=2,
        max_size=6,
    )
)
def test_no_value_makes_the_detector_raise(mode, damage):
    rng, kind = np.random.default_rng(0), KINDS[mode]
    columns = {name: 3e4 * (kind != "tensor") + rng.normal(size=700) for name in COLUMNS[kind]}
    columns |= {"time": np.arange(700.0)}
    columns |= {name: np.full(700, 5.0) for name in ("speed", "lat", "lon", "course")}
    for column, start, length, value in damage:
        list(columns.values())[column % len(columns)][start : start + length] = value
    sensor = {
        "kind": kind,
        "mode": mode,
        "baseline_m": (0, 0, 1) if kind == "gradiometer" else None,
    }
    detector = Detector(
        DetectorSettings(range_m=(15, 30), speed_mps=5, **sensor),
        on_trace=lambda trace: None,
        on_track=lambda track: None,
    )
    alarms = detector.feed(columns) + detector.flush()
    status = detector.status()
    assert status.samples + sum(status.rejected.values()) == 700
    assert len(alarms) == 2 * len({alarm.id for alarm in alarms})
    assert status.alarms == sum(alarm.verdict in ("dipole", "extended") for alarm in alarms)


@pytest.mark.parametrize("seed", range(3))
def test_gaps_in_a_loud_tone_raise_no_alarm(seed):
    scene = flight(1010, duration_s=1500, energy_db=45, seed=seed)
    columns = columns_of(scene)
    columns["f"] += 10 * np.sin(np.arange(15_000) * 2 * np.pi / 33 + seed)
    for row, length in ((4000, 20), (6010, 60), (8020, 200), (12_030, 500)):
        columns["f"][row : row + length] = np.nan
    assert watch_columns(scene, columns).times_s == pytest.approx([1010], abs=2)


def test_two_wrecks_in_a_row_do_not_upset_a_squared_mode():
    elapsed_s = np.arange(7200) / 10
    field = np.random.default_rng(1).normal(EARTH_NT + 500 * anomaly_nt(elapsed_s - 150), 0.05)
    columns = dict(zip(("time", "bx", "by", "bz"), [START_S + elapsed_s, *field.T], strict=True))
    result = run(columns, kind="triaxial", mode="modulus", range_m=(5, 30))
    assert result.times_s == pytest.approx([450, 600], abs=1)
