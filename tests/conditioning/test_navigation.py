"""The navigation stage, against the simulator's true path."""

import numpy as np
import pytest

from magwatch.conditioning.navigation.fixes import Navigation
from magwatch.conditioning.navigation.navigator import Navigator
from magwatch.conditioning.rows import DEAD_RECKONED, STOPPED, TURNING, flagged, join, row_type
from magwatch.lab.simulation import Geology, Stop, Survey, Taxi
from magwatch.physics.frames import metres_per_degree
from magwatch_adapters.samples import Samples

FLAT = {"objects": 0, "geology": Geology(rms_nt=0, depth_m=1)}


def survey_of(preset="boat", **changes):
    return Survey.preset(preset, **{"lines": 3, "seed": 5, **FLAT, **changes})


def navigate(survey, columns=None, block=8192, **settings):
    samples = Samples(columns) if columns else survey.samples()
    rows = np.zeros(len(samples), row_type(1))
    rows["time"] = rows["known"] = samples.column("time")
    pose = Navigation()(samples, rows["time"])
    for name in ("lat", "lon", "speed", "course", "agl"):
        rows[name] = getattr(pose, name)
    navigator = Navigator(survey.settings(**settings))
    parts = [navigator(rows[start : start + block]) for start in range(0, len(rows), block)]
    last = navigator.flush()
    return join(*parts, rows[:0] if last is None else last)


def columns_of(survey):
    return {name: values.copy() for name, values in survey.samples().columns.items()}


def offset_m(rows, path):
    per_lat, per_lon = metres_per_degree(path.lat)
    east = (rows["lon"] - path.lon + 180) % 360 - 180
    return (rows["lat"] - path.lat) * per_lat + 1j * east * per_lon


def watched(rows):
    return ~flagged(rows, TURNING | STOPPED)


@pytest.mark.parametrize("preset", ["boat", "drone", "aircraft"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fix_rate_hz": 1},
        {"fix_rate_hz": 1, "between_fixes": "held", "lat_deg": 80, "lon_deg": 179.9999},
    ],
    ids=["every-sample", "1-hz", "held-in-the-arctic-on-the-date-line"],
)
def test_positions_alone_give_place_speed_course_and_whole_turns(preset, changes):
    survey = survey_of(preset, **changes)
    rows, path = navigate(survey), survey.path()
    seen = watched(rows)
    assert (path.line[seen] >= 0).all()
    assert seen.mean() > 0.94
    assert not flagged(rows, STOPPED | DEAD_RECKONED).any()
    assert np.abs(offset_m(rows, path))[seen].max() < 5 * survey.position_error_m
    assert rows["speed"][seen] == pytest.approx(survey.speed_mps, rel=0.03)
    course = np.radians(survey.course_deg + 180 * path.line)
    assert np.cos(rows["course"] - course)[seen].min() > np.cos(np.radians(6))


def test_a_turn_is_whole_where_a_logger_has_interpolated_the_fixes():
    survey = survey_of("drone", fix_rate_hz=1, lines=8)
    columns = columns_of(survey)
    fixed = ~np.isnan(columns["lat"])
    for name in ("lat", "lon"):
        columns[name] = np.interp(columns["time"], columns["time"][fixed], columns[name][fixed])
    seen = watched(navigate(survey, columns))
    assert np.count_nonzero(np.diff(seen)) == 2 * 7
    assert (survey.path().line[seen] < 0).sum() <= 2


@pytest.mark.parametrize(("wander", "jitter_m"), [(0.5, 0.0), (0.04, 0.5)])
def test_wander_and_jitter_are_no_turns(wander, jitter_m):
    survey = survey_of(lines=1, line_m=3000, wander=wander)
    columns, rng = columns_of(survey), np.random.default_rng(0)
    for name in ("lat", "lon"):
        columns[name] += rng.normal(0, jitter_m / 1e5, len(columns[name]))
    assert watched(navigate(survey, columns))[100:].all()


@pytest.mark.parametrize(("preset", "spacing_m"), [("boat", 100), ("aircraft", 3000)])
def test_a_wide_turn_is_watched_but_for_its_ends(preset, spacing_m):
    survey = survey_of(preset, lines=2, spacing_m=spacing_m, wander=0)
    seen, ends = watched(navigate(survey)), np.flatnonzero(np.diff(survey.path().line))
    assert np.flatnonzero(np.diff(seen)) == pytest.approx(np.repeat(ends, 2), abs=30)
    half_nearest = round(survey.range_m[0] / 2 / survey.speed_mps * survey.rate_hz)
    assert not seen[np.add(ends, [half_nearest, -half_nearest])].any()


@pytest.mark.parametrize("cutting", [0.0, 0.15])
def test_a_towed_sensor_follows_the_boat_round_turns(cutting):
    survey = survey_of(layback_m=40, corner_cutting=cutting, position_error_m=0)
    rows, path = navigate(survey), survey.path()
    error_m, seen = np.abs(offset_m(rows, path)), watched(rows)
    assert error_m[seen].max() < 0.6
    assert cutting or error_m.max() < 0.6
    assert (path.line[seen] >= 0).all()
    assert seen.mean() > 0.95


def test_the_offset_turns_with_the_course():
    survey = survey_of(position_error_m=0, wander=0, course_deg=0)
    rows, path = navigate(survey, offset_m=(-3, 2, 0)), survey.path()
    expected = np.where(path.line % 2, 3 - 2j, -3 + 2j)
    assert np.abs(offset_m(rows, path) - expected)[watched(rows)].max() < 0.1


@pytest.mark.parametrize(("turn_cut", "flags"), [(True, 2), (False, 0)])
def test_a_gap_is_a_turn_only_if_the_line_changed(turn_cut, flags):
    survey = survey_of(turns_cut=True, fix_rate_hz=1, lines=3 if turn_cut else 1)
    samples = survey.samples()
    kept = turn_cut | (np.abs(np.arange(len(samples)) - 1000) > 103)
    rows = navigate(survey, dict(samples[kept].columns))
    after_gaps = np.flatnonzero(np.diff(rows["time"]) > 1) + 1
    assert np.flatnonzero(rows["flags"]).tolist() == after_gaps[:flags].tolist()


@pytest.mark.parametrize("position_error_m", [0.05, 0.0], ids=["jitter", "static-hold"])
def test_rest_and_braking_are_flagged(position_error_m):
    stops = [Stop(at_s=0, duration_s=20), Stop(at_s=40, duration_s=60, ramp_s=3)]
    survey = survey_of("drone", lines=1, stops=stops, position_error_m=position_error_m)
    rows = navigate(survey)
    seconds = rows["time"] - rows["time"][0]
    assert flagged(rows, STOPPED)[(seconds < 21) | (np.abs(seconds - 70) < 31.5)].all()
    assert watched(rows)[(seconds > 26) & (np.abs(seconds - 70) > 34)].all()


def test_taxiing_is_under_way_at_its_own_speed():
    rows = navigate(survey_of("aircraft", lines=1, taxi=Taxi()))
    assert watched(rows)[100:1000].all()
    assert watched(rows)[1600:].all()
    assert rows["speed"][[500, 2000]] == pytest.approx([3, 60], rel=0.03)


@pytest.mark.parametrize("frozen", [True, False], ids=["repeated", "blank"])
def test_a_lost_fix_is_reckoned_then_null_and_stays_watched(frozen):
    survey = survey_of(lines=1, wander=0)
    columns, path = columns_of(survey), survey.path()
    for name in ("lat", "lon"):
        columns[name][1000:2000] = columns[name][999] if frozen else np.nan
    rows = navigate(survey, columns)
    assert watched(rows).all()
    assert np.flatnonzero(flagged(rows, DEAD_RECKONED))[[0, -1]] == pytest.approx(
        [1020, 1999], abs=1
    )
    assert np.nanmax(np.abs(offset_m(rows, path))) < 3
    assert not np.isnan(rows["lat"][:1280]).any()
    assert np.isnan(rows["lat"][1310:2000]).all()
    assert (rows["known"] - rows["time"])[1030:2000].max() == 0


@pytest.mark.parametrize("fault", ["one wild fix", "a second of them", "no latitude", "a jump"])
def test_a_false_position_is_passed_over_or_flagged(fault):
    survey = survey_of(lines=1, wander=0)
    columns = columns_of(survey)
    length = {"one wild fix": 1, "a second of them": 10}.get(fault, 150)
    columns["lat"][1000 : 1000 + length] += np.nan if fault == "no latitude" else 0.002
    rows = navigate(survey, columns)
    sure = ~flagged(rows, DEAD_RECKONED)
    assert np.abs(offset_m(rows, survey.path()))[sure].max() < 2
    assert sure[1500:].all()
    assert sure.all() == (length < 20)
    assert watched(rows).all() == (fault != "a jump")


@pytest.mark.parametrize("fixes", [2, 10])
def test_a_small_jump_does_not_come_within_reach_as_time_passes(fixes):
    survey = survey_of(lines=1, wander=0, fix_rate_hz=1, course_deg=90)
    columns = columns_of(survey)
    columns["lat"][1000 : 1000 + 10 * fixes] += 20 / 111_000
    rows = navigate(survey, columns)
    sure = ~flagged(rows, DEAD_RECKONED)
    assert np.abs(offset_m(rows, survey.path()))[sure].max() < 2
    assert np.count_nonzero(~watched(rows)) <= 2


def test_rows_long_after_a_lone_fix_are_flagged():
    survey = survey_of(lines=1)
    columns = columns_of(survey)
    columns["lat"][np.arange(len(columns["lat"])) % 600 > 0] = np.nan
    rows = navigate(survey, columns)
    assert np.abs(offset_m(rows, survey.path()))[~flagged(rows, DEAD_RECKONED)].max() < 6


def test_a_height_is_held_between_readings_and_lapses():
    survey = survey_of(lines=1)
    columns = columns_of(survey)
    columns["agl"] = np.full(len(columns["time"]), np.nan)
    columns["agl"][[0, 50]] = 4, 5
    assert navigate(survey, columns)["agl"][[49, 300, 400]] == pytest.approx(
        [4, 5, np.nan], nan_ok=True
    )


def test_rows_wait_only_for_fixes():
    survey = survey_of(lines=1, fix_rate_hz=1)
    rows = navigate(survey)
    assert np.percentile(rows["known"] - rows["time"], 95) < 3
    rows = navigate(survey, {"time": rows["time"]})
    assert (rows["known"] == rows["time"]).all()
    assert not rows["flags"].any()


@pytest.mark.parametrize("layback_m", [0, 25])
@pytest.mark.parametrize("seed", range(3))
def test_rows_do_not_depend_on_the_blocks(seed, layback_m):
    stops = [Stop(at_s=90, duration_s=20)]
    survey = survey_of(
        line_m=150, spacing_m=8 + 40 * seed, rate_hz=4, stops=stops, layback_m=layback_m, seed=seed
    )
    columns, rng = columns_of(survey), np.random.default_rng(seed)
    for start, length in rng.integers((0, 1), (900, 150), (2, 2)):
        columns["lat"][start : start + length] = np.nan
    for start, step_s in zip(rng.integers(0, 1000, 4), (-18, 3, 500, -4000), strict=True):
        columns["time"][start:] += step_s
    columns["lon"][rng.integers(1000)] += 1
    whole = navigate(survey, columns)
    assert whole["time"].tolist() == columns["time"].tolist()
    for block in (1, 37):
        cut = navigate(survey, columns, block)
        for name in whole.dtype.names:
            np.testing.assert_array_equal(cut[name], whole[name], name)
