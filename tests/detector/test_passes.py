"""One pass is one alarm, early, with the right estimates, however the stream is cut."""

from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from magwatch import Detector, DetectorSettings, InputError
from magwatch.lab.simulation import Glitch, Navigation, Noise, Sensor, Target, Track
from magwatch.physics.frames import metres_per_degree
from tests.support.flights import KINDS, detector_for, flight, watch


def metres_between(one, other):
    per_lat, per_lon = metres_per_degree(one.lat)
    return np.hypot((one.lat - other.lat) * per_lat, (one.lon - other.lon) * per_lon)


@pytest.mark.parametrize("mode", KINDS)
def test_a_weak_and_a_70_db_pass_are_each_raised_once_then_final(mode):
    targets = [
        Target(cpa_s=400, range_m=400, energy_db=35),
        Target(cpa_s=650, range_m=300, energy_db=70),
    ]
    watched = watch(flight(mode=mode, targets=targets, duration_s=1100), mode=mode)
    assert [alarm.state for alarm in watched.alarms] == ["raised", "final"] * 2
    assert watched.alarms[0].id == watched.alarms[1].id != watched.alarms[2].id
    assert watched.times_s == pytest.approx([400, 650], abs=2.5)
    assert watched.finals[1].range_m == pytest.approx(300, rel=0.1)
    assert watched.finals[1].fit > 0.95


@pytest.mark.parametrize("mode", ["vector", "tensor"])
@pytest.mark.parametrize("angle_deg", [-60, 25])
def test_a_clear_pass_is_located_and_sized(mode, angle_deg):
    target = Target(cpa_s=400, range_m=333, angle_deg=angle_deg, energy_db=55)
    scene = flight(
        mode=mode,
        targets=[target],
        duration_s=500,
        track=Track(course_deg=215),
        navigation=Navigation(attitude=True),
    )
    (alarm,), (truth,) = watch(scene).finals, scene.truth()
    assert alarm.across_track_m == pytest.approx(truth.across_track_m, abs=8)
    assert alarm.below_m == pytest.approx(truth.below_m, abs=8)
    assert alarm.moment_am2 == pytest.approx(truth.moment_am2, rel=0.05)
    assert alarm.peak_nt == pytest.approx(truth.peak_nt, rel=0.05)
    assert metres_between(alarm.target_position, truth.target_position) < 12


def test_a_mode_reports_only_what_it_can_observe():
    (scalar,) = watch(flight(400, navigation=Navigation())).finals
    assert scalar.sensor_position
    assert (scalar.across_track_m, scalar.moment_am2, scalar.target_position) == (None,) * 3
    scene = flight(400, mode="modulus", energy_db=60)
    (modulus,) = watch(scene, mode="modulus").finals
    assert modulus.moment_am2 == pytest.approx(scene.truth()[0].moment_am2, rel=0.1)
    assert modulus.below_m is None


def test_a_fixed_station_finds_a_target_of_unknown_speed_and_course():
    scene = flight(900, mode="vector", duration_s=1000, track=Track(platform="fixed"))
    (alarm,) = watch(scene, speed_mps=(60, 120)).finals
    assert alarm.time_scale_s == pytest.approx(400 / 90, rel=0.15)
    assert (alarm.range_m, alarm.across_track_m, alarm.moment_am2) == (None,) * 3


def test_layback_puts_the_sensor_behind_the_antenna():
    scene = flight(400, navigation=Navigation())
    (antenna,), (towed,) = watch(scene).finals, watch(scene, layback_m=150).finals
    assert towed.sensor_position.lon < antenna.sensor_position.lon
    assert metres_between(towed.sensor_position, antenna.sensor_position) == pytest.approx(
        150, abs=1
    )


@pytest.mark.parametrize(
    "sensor",
    [
        Sensor(kind="tensor", positions_m=((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0))),
        Sensor(kind="triaxial", axes=((0, 1, 0), (1, 0.2, 0), (0, 0, -1))),
        Sensor(kind="triaxial", axes=((0, 1, 0), (0, 0, 1))),
    ],
    ids=["flat array", "skewed axes", "two axes"],
)
def test_any_arrangement_of_axes_locates_the_target(sensor):
    target = Target(
        cpa_s=400, range_m=300, angle_deg=40, moment_am2=1e9 if sensor.positions_m else 1e7
    )
    (alarm,) = watch(flight(sensor=sensor, targets=[target], duration_s=500)).finals
    assert alarm.across_track_m == pytest.approx(300 * np.sin(np.radians(40)), abs=15)


@pytest.mark.parametrize("first_db", [25, 45])
def test_a_neighbour_is_not_hidden_by_a_stronger_pass(first_db):
    targets = [
        Target(cpa_s=400, range_m=200, energy_db=first_db),
        Target(cpa_s=420, range_m=200, energy_db=70 - first_db),
    ]
    watched = watch(flight(targets=targets))
    assert watched.times_s == pytest.approx([400, 420], abs=1.5)
    raised = {alarm.id: alarm for alarm in watched.alarms if alarm.state == "raised"}
    for final in watched.finals:
        assert abs((raised[final.id].cpa_time - final.cpa_time).total_seconds()) < 10


@pytest.mark.parametrize(("mode", "seed"), [("modulus", 22), ("modulus", 25), ("invariant1", 25)])
def test_a_squared_mode_does_not_report_the_range_of_a_false_optimum(mode, seed):
    scene = flight(
        400 + 0.37 * seed, mode=mode, range_m=300, energy_db=70, duration_s=600, seed=seed
    )
    (alarm,) = watch(scene, mode=mode).finals
    assert alarm.range_m == pytest.approx(300, rel=0.1)


def test_red_noise_on_many_channels_is_not_taken_for_passes_in_the_warm_up():
    scene = flight(mode="tensor", noise=Noise(ar=(1.2, -0.3)), duration_s=130, seed=2)
    assert watch(scene, mode="tensor", pfa=None, false_alarms_per_hour=1).alarms == []


def test_an_object_that_is_no_dipole_is_one_alarm_with_a_poorer_fit():
    parts = [Target(cpa_s=at, range_m=200, energy_db=50) for at in (400, 403, 406)]
    watched = watch(flight(targets=parts))
    assert watched.times_s == pytest.approx([403], abs=5)
    assert watched.finals[0].fit < 0.98


@pytest.mark.parametrize("energy_db", [30, 60])
@pytest.mark.parametrize("at_s", [20, 130, 255])
def test_a_pass_during_the_warm_up_is_found_and_teaches_nothing(at_s, energy_db):
    targets = [
        Target(cpa_s=at_s, range_m=300, energy_db=energy_db),
        Target(cpa_s=500, range_m=300, energy_db=21),
    ]
    assert watch(flight(targets=targets)).times_s == pytest.approx([at_s, 500], abs=3)


def test_a_pass_at_the_very_end_is_found_by_the_flush():
    assert watch(flight(592, duration_s=600)).times_s == pytest.approx([592], abs=2)


def test_watching_starts_within_thirty_longest_scales():
    scene = flight(duration_s=300)
    detector = detector_for(scene)
    detector.feed(scene.samples()[:2000])
    assert detector.status().state == "warming"
    detector.feed(scene.samples()[2000:])
    status = detector.status()
    assert (status.state, status.rate_hz) == ("watching", 10)
    assert status.noise == pytest.approx(0.1, rel=0.1)


def test_the_weakest_target_in_the_status_is_found_about_nine_times_in_ten():
    weakest = watch(flight(duration_s=3000), pfa=1e-5).status.weakest[3]
    times = np.arange(400, 24_400, 300)
    targets = [Target(cpa_s=at, range_m=weakest.range_m, peak_nt=weakest.peak_nt) for at in times]
    found = watch(flight(targets=targets, duration_s=24_500), pfa=1e-5).times_s
    assert 0.78 <= np.mean(np.abs(np.subtract.outer(times, found)).min(axis=1) < 8) <= 0.98


def test_raised_time_is_the_newest_sample_that_the_decision_needed():
    scene = flight(400)
    samples, detector = scene.samples(), detector_for(scene)
    assert not detector.feed(samples[:3900])
    row = next(row for row in range(3900, 4400) if detector.feed(samples[row : row + 1]))
    assert watch(scene).alarms[0].raised_time.timestamp() == pytest.approx(
        samples.columns["time"][row], abs=1e-3
    )


@cache
def eventful(mode, rate_hz):
    glitches = [
        Glitch(kind="spike", at_s=60),
        Glitch(kind="step", at_s=85),
        Glitch(kind="gap", at_s=101, duration_s=6),
        Glitch(kind="fill", at_s=131, duration_s=0.25),
    ]
    scene = flight(
        mode=mode,
        sensor=Sensor(kind=KINDS[mode], rate_hz=rate_hz),
        targets=[Target(cpa_s=at, range_m=130, energy_db=db) for at, db in ((110, 50), (160, 30))],
        noise=Noise(ar=[0.6]),
        duration_s=200,
        glitches=glitches,
        navigation=Navigation(),
    )
    samples = scene.samples()
    return scene, samples, watch(scene, samples, mode=mode, range_m=(90, 220))


@pytest.mark.parametrize(("mode", "rate_hz"), [("scalar", 10), ("vector", 50), ("modulus", 5)])
@settings(max_examples=4, phases=[Phase.generate])
@given(data=st.data())
def test_any_cutting_of_the_stream_gives_the_same_alarms(mode, rate_hz, data):
    scene, samples, whole = eventful(mode, rate_hz)
    cuts = data.draw(st.lists(st.integers(0, len(samples)), max_size=30))
    start = data.draw(st.integers(0, len(samples) - 300))
    on_trace = data.draw(st.sampled_from([None, lambda trace: None]))
    cuts += range(start, start + 300)
    cut = watch(scene, samples, cuts, mode=mode, range_m=(90, 220), on_trace=on_trace)
    assert len(whole.finals) >= 2
    assert [alarm.model_dump() for alarm in cut.alarms] == [a.model_dump() for a in whole.alarms]
    assert cut.status.glitches == whole.status.glitches
    assert cut.status.windows_over_threshold == whole.status.windows_over_threshold


def test_columns_of_unequal_length_are_refused():
    detector = Detector(DetectorSettings(range_m=(1, 2), speed_mps=1))
    with pytest.raises(InputError, match="equal length"):
        detector.feed({"time": [0, 1], "f": [5e4]})


@pytest.mark.parametrize("energy_db", [40, 70, 90])
def test_a_strong_pass_at_the_longest_scale_is_not_settled_on_its_flank(energy_db):
    times = range(400, 2000, 400)
    watched = watch(flight(*times, energy_db=energy_db, duration_s=2200), range_m=(400, 400))
    assert watched.times_s == pytest.approx(list(times), abs=1)
    assert watched.status.glitches == {}


@pytest.mark.parametrize(("lean", "skirt"), [(0, 1.8), (0, 2.6), (0.3, 2.2), (0.6, 1.8)])
def test_a_broad_bell_gets_its_own_range_and_not_the_mirrored_one(lean, skirt):
    """Such is the total field over an induced dipole on an east-west line at a low latitude."""
    time = np.arange(4000) / 10
    u = (time - 300) * 2 / 6
    bell = 3 * (1 + lean * u + skirt * u**2) / (1 + u**2) ** 2.5
    field = np.random.default_rng(0).normal(5e4, 0.05, 4000) + bell
    detector = Detector(DetectorSettings(range_m=(3, 15), speed_mps=2))
    _, final = detector.feed({"time": time, "f": field})
    assert final.range_m == pytest.approx(6, rel=0.1)
