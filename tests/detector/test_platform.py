"""Speed, turns, the Earth's field and restarts."""

import io
from pathlib import Path

import numpy as np
import pytest

from magwatch import InputError
from magwatch.lab.simulation import (
    Earth,
    Navigation,
    Noise,
    Sensor,
    SpeedChange,
    Target,
    Track,
    Turn,
)
from tests.support.flights import KINDS, columns_of, detector_for, flight, watch, watch_columns

ACTIVE = Earth(activity_nt=3)


@pytest.mark.parametrize("by_mps", [-50, 90])
@pytest.mark.parametrize("positions_only", [False, True])
def test_the_bank_follows_the_speed(by_mps, positions_only):
    track = Track(speed_changes=[SpeedChange(at_s=400, by_mps=by_mps)])
    scene = flight(
        800,
        range_m=800 if by_mps < 0 else 160,
        energy_db=45,
        duration_s=1000,
        track=track,
        navigation=Navigation(),
    )
    columns = columns_of(scene)
    if positions_only:
        del columns["speed"], columns["course"]
    watched = watch_columns(scene, columns)
    assert [alarm.range_m for alarm in watched.finals] == pytest.approx(
        [scene.truth()[0].range_m], rel=0.15
    )
    assert watched.status.speed_mps == pytest.approx(90 + by_mps, rel=0.02)


def test_navigation_can_stand_in_for_a_configured_speed():
    scene = flight(400, navigation=Navigation())
    assert watch(scene, speed_mps=None).times_s == pytest.approx([400], abs=2)
    status = watch(flight(400), speed_mps=None).status
    assert (status.state, "speed" in status.reason) == ("warming", True)


@pytest.mark.parametrize("mode", ["scalar", "vector"])
@pytest.mark.parametrize("earth_field", ["stream", "wmm"])
def test_a_turn_degrades_the_status_and_the_next_pass_is_located(mode, earth_field):
    scene = flight(
        mode=mode,
        targets=[Target(cpa_s=620, range_m=400, angle_deg=45, energy_db=40)],
        track=Track(turns=[Turn(at_s=400, by_deg=120, duration_s=60)]),
        navigation=Navigation(attitude=True),
        earth=Earth(wmm=True),
    )
    turning = watch(scene, scene.samples()[:4350], earth_field=earth_field).status
    assert (turning.state, turning.reason) == ("degraded", "the platform is turning")
    watched = watch(scene, earth_field=earth_field)
    assert watched.status.state == "watching"
    (alarm,) = [alarm for alarm in watched.finals if not alarm.caution]
    assert alarm.range_m == pytest.approx(400, rel=0.15)
    assert mode == "scalar" or alarm.across_track_m == pytest.approx(283, abs=50)
    assert earth_field == "stream" or len(watched.finals) == 1


def swaying(*cpa_s, **parts):
    track = Track(course_deg=60, sway_deg=(3, 2, 2))
    aboard = {"track": track, "navigation": Navigation(attitude=True), "earth": Earth(wmm=True)}
    return flight(*cpa_s, energy_db=45, **aboard | parts)


@pytest.mark.parametrize("mode", KINDS)
def test_the_model_can_be_subtracted_in_every_mode(mode):
    watched = watch(swaying(500, mode=mode), mode=mode, earth_field="wmm")
    assert watched.times_s == pytest.approx([500], abs=3)


@pytest.mark.parametrize("axes", [[(0, 0.6, 0.8)], [(1, 0, 0), (0, 0.6, 0.8)]])
def test_the_model_uncovers_a_pass_on_too_few_axes_to_be_turned(axes):
    scene = swaying(500, sensor=Sensor(kind="triaxial", axes=axes))
    assert watch(scene).times_s == []
    assert watch(scene, earth_field="wmm").times_s == pytest.approx([500], abs=3)


@pytest.mark.parametrize("from_row", [10, 100, 3500])
@pytest.mark.parametrize(
    ("mode", "earth_field", "late"),
    [
        ("scalar", "wmm", ["lat", "lon"]),
        ("axis", "wmm", ["yaw"]),
        ("vector", "stream", ["roll", "pitch", "yaw"]),
    ],
)
def test_navigation_that_comes_late_raises_no_alarm(mode, earth_field, late, from_row):
    scene = swaying(700, mode=mode)
    columns = columns_of(scene)
    for name in late:
        columns[name][:from_row] = np.nan
    watched = watch_columns(scene, columns, mode=mode, earth_field=earth_field, cuts=[from_row])
    assert watched.times_s == pytest.approx([700], abs=3)
    assert watched.status.glitches.get("restart", 0) == (from_row > 64)


def test_the_model_keeps_its_bearing_when_the_course_lapses():
    scene = flight(mode="axis", track=Track(course_deg=60), navigation=Navigation())
    columns = columns_of(scene)
    columns["course"][3500:] = np.nan
    watched = watch_columns(scene, columns, mode="axis", axis="bx", earth_field="wmm")
    assert watched.status.glitches == {}


@pytest.mark.parametrize("mode", ["scalar", "vector", "modulus"])
def test_a_reference_takes_the_earths_activity_out(mode):
    scenes = [
        flight(mode=mode, earth=ACTIVE, reference=given, duration_s=1500) for given in (False, True)
    ]
    alone, referred = (watch(scene, mode=mode).status.weakest[-1].peak_nt for scene in scenes)
    assert referred < alone / 2


def test_a_silent_reference_is_done_without_and_taken_up_again():
    targets = [
        Target(cpa_s=800, range_m=200, peak_nt=10),
        Target(cpa_s=2300, range_m=800, peak_nt=0.5),
    ]
    scene = flight(targets=targets, earth=ACTIVE, reference=True, duration_s=2500)
    columns = columns_of(scene)
    for name in [name for name in columns if name.startswith("ref_")]:
        columns[name][6000:10_000] = np.nan
    silent = watch_columns(scene, {name: column[:7000] for name, column in columns.items()}).status
    assert (silent.state, "reference is silent" in silent.reason) == ("degraded", True)
    assert watch_columns(scene, columns).times_s == pytest.approx([800, 2300], abs=6)


def stored_state(**parts):
    scene = flight(duration_s=1500, **parts)
    detector = detector_for(scene)
    detector.feed(scene.samples())
    return detector.save_state()


def test_a_stored_state_shortens_the_warm_up():
    scene = flight(180, duration_s=220, noise=Noise(ar=[0.9]), seed=2, energy_db=40)
    assert watch(scene).status.state == "warming"
    assert watch(scene, state=stored_state(noise=Noise(ar=[0.9]))).times_s == pytest.approx(
        [180], abs=3
    )


@pytest.mark.parametrize("at_s", [8, 45, 100])
@pytest.mark.parametrize("energy_db", [30, 55])
def test_a_pass_just_after_a_restart_is_one_alarm(at_s, energy_db):
    scene = flight(at_s, seed=3, energy_db=energy_db, duration_s=500)
    assert watch(scene, state=stored_state()).times_s == pytest.approx([at_s], abs=3)


def test_a_state_from_other_noise_or_another_mode_is_set_aside():
    louder = flight(noise=Noise(sigma=1))
    assert watch(louder, state=stored_state()).alarms == []
    assert watch(louder, louder.samples()[:2000], state=stored_state()).status.state == "warming"
    vector = flight(400, mode="vector")
    assert watch(vector, state=stored_state()).alarms == watch(vector).alarms


def test_a_state_saved_right_after_the_warm_up_is_too_young_to_use():
    detector = detector_for(flight())
    detector.feed(flight(duration_s=280).samples())
    status = watch(flight(duration_s=200), state=detector.save_state()).status
    assert status.state == "warming"


def test_a_damaged_or_newer_state_is_refused_by_name():
    state = stored_state()
    for damaged in (b"", b"noise", state[: len(state) // 2]):
        with pytest.raises(InputError, match="damaged"):
            detector_for(flight(), state=damaged)
    newer = io.BytesIO()
    np.savez(newer, **{**np.load(io.BytesIO(state)), "version": 4})
    with pytest.raises(InputError, match="format 4"):
        detector_for(flight(), state=newer.getvalue())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_state_in_each_format_still_opens_and_is_used(version):
    state = (Path(__file__).parent / "stored" / f"noise_state_v{version}.npz").read_bytes()
    assert np.load(io.BytesIO(state))["version"] == version
    assert watch(flight(duration_s=130, seed=2), state=state).status.state == "watching"
    scene = flight(200, 1100, duration_s=1300, energy_db=20, seed=2)
    assert watch(scene, state=state).times_s == pytest.approx([200, 1100], abs=4)


def test_a_state_serves_at_a_slightly_different_speed():
    scene = flight(duration_s=150, seed=2, track=Track(speed_mps=80))
    assert watch(scene, state=stored_state()).status.state == "watching"


def test_the_background_goes_on_where_the_state_left_it():
    state = stored_state()
    detector = detector_for(flight(), state=state)
    detector.feed(flight(duration_s=400, seed=2).samples())
    before, after = (np.load(io.BytesIO(each))["slots"] for each in (state, detector.save_state()))
    assert 0 < len(before) < len(after)
    np.testing.assert_array_equal(after[: len(before)], before)
