"""A sensor that stops measuring, in whole or in part, is named, and the rest goes on."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from magwatch import Compensation, DetectorSettings, Samples
from magwatch.conditioning.intake.stage import Intake
from magwatch.conditioning.rows import CLIPPED, TURNING, flagged, join
from magwatch.conditioning.tally import Tally
from magwatch.lab.simulation import Navigation
from tests.support.cases import PASSES_S, anomaly_nt, run, voyage
from tests.support.flights import columns_of, flight, watch_columns

AXES = ("bx", "by", "bz")


def intake_of(**keys):
    tally = Tally()
    task = DetectorSettings(range_m=(8, 16), speed_mps=2, **keys)
    return Intake(task, tally, fluxgate=False), tally


def rows_of(columns, **keys):
    intake, _ = intake_of(**keys)
    return join(*intake.feed(Samples.of(columns)), *intake.flush())


@pytest.mark.parametrize(("rate_hz", "decimals"), [(10, 3), (10, 1), (1, 3), (0.25, 3)])
@pytest.mark.parametrize("blanks", [0, 0.1])
def test_a_reading_frozen_live_is_a_fault_within_30_s_and_while_it_lasts(rate_hz, decimals, blanks):
    columns = voyage(rate_hz=rate_hz, seconds=130 if rate_hz > 1 else 1200)
    frozen = len(columns["f"]) - int(45 * rate_hz)
    columns["f"] = columns["f"].round(decimals)
    columns["f"][frozen:] = columns["f"][frozen]
    columns["f"][np.random.default_rng(2).random(len(columns["f"])) < blanks] = np.nan
    samples, (intake, _) = Samples.of(columns), intake_of()
    list(intake.feed(samples[:frozen]))
    assert intake.fault is None
    for row in range(frozen, len(samples)):
        list(intake.feed(samples[row : row + 1]))
        assert row - frozen < 30 * rate_hz or intake.fault


def test_a_coarse_reading_that_freezes_is_left_out_from_its_first_repeat():
    columns = voyage(seconds=200)
    columns["f"] = columns["f"].round(1)
    columns["f"][1000:1500] = 48_000.2
    rows = rows_of(columns)
    assert np.flatnonzero(np.isnan(rows["values"])).tolist() == list(range(1001, 1500))
    assert rows["known"][1001] - rows["time"][1001] == pytest.approx(20, abs=0.5)


def test_a_quiet_converter_may_rest_on_one_step_for_two_minutes():
    columns = voyage(rate_hz=1, seconds=280)
    columns["f"] = 48_000 + 0.1 * np.random.default_rng(0).integers(0, 2, 280)
    columns["f"][150:270] = 48_000
    assert np.isfinite(rows_of(columns)["values"]).all()


@pytest.mark.parametrize("samples", [4, 7.5, 12])
def test_a_logger_that_repeats_each_reading_misses_nothing_and_a_freeze_is_noticed(samples):
    columns = voyage()
    columns["f"] = columns["f"][(np.arange(6000) // samples * samples).astype(int)]
    columns["f"][5700:] = columns["f"][5700]
    result = run(columns, [5600])
    assert result.times_s == pytest.approx(PASSES_S, abs=1)
    assert [each.state for each in result.statuses.values()] == ["watching", "degraded"]


def test_a_gradiometer_that_sends_one_sensor_twice_goes_on_as_that_sensor():
    columns = voyage("f1")
    result = run(columns | {"f2": columns["f1"]}, kind="gradiometer", baseline_m=(0, 0, 1))
    result.assert_both_objects()
    assert result.status.reason == "f2 is a copy of f1; going on with f1"


@pytest.mark.parametrize("fault", ["last digit", "stale buffer"])
def test_a_sensor_that_goes_round_a_few_readings_is_a_fault_while_it_lasts(fault):
    columns, (intake, tally) = voyage(seconds=250), intake_of()
    flicker = 48_000 + np.random.default_rng(0).normal(0, 0.0006, 1000).round(3)
    loop = np.resize(columns["f"][1014:1030], 1000)
    columns["f"][1030:2030] = flicker if fault == "last digit" else loop
    faulty_s = []
    for start in range(0, 2500, 50):
        list(intake.feed(Samples.of(columns)[start : start + 50]))
        faulty_s += [start // 10 + 5] * bool(intake.fault)
    assert set(range(135, 205, 5)) <= set(faulty_s) <= set(range(105, 220, 5))
    assert tally.glitches["stuck"] >= 1


@pytest.mark.parametrize("step_nt", [0.001, 0.1, 1])
def test_a_sound_sensor_of_any_resolution_is_no_fault_before_or_after_a_pass(step_nt):
    columns, (intake, _) = voyage(), intake_of()
    columns["f"] = ((columns["f"] + step_nt / 2.5) / step_nt).round() * step_nt
    for start in range(2800, 6000, 100):
        list(intake.feed(Samples.of(columns)[start : start + 100]))
        assert "a few readings" not in (intake.fault or "")


@pytest.mark.parametrize(
    ("axis", "value", "mode"),
    [("by", 1234.0, "vector"), ("bx", np.nan, "modulus")],
)
def test_an_axis_dead_from_the_start_is_named_and_the_others_search(axis, value, mode):
    columns = voyage(*AXES)
    columns[axis][:] = value
    result = run(columns, range(300, 6000, 300), kind="triaxial", mode=mode)
    assert result.times_s == pytest.approx(PASSES_S, abs=0.5)
    for status in result.statuses.values():
        assert (status.state, f" {axis}" in status.reason.split(";")[0]) == ("degraded", True)
    assert min(at.peak_nt for at in result.statuses[6000].weakest) > 0.01


def test_an_axis_that_recovers_is_taken_back():
    columns = voyage(*AXES)
    columns["bz"][300:900] = 99999.0
    result = run(columns, [800, 1200], kind="triaxial")
    assert [each.state for each in result.statuses.values()] == ["degraded"] * 2 + ["watching"]
    assert result.times_s == pytest.approx(PASSES_S, abs=0.5)


def test_a_gradiometer_goes_on_as_the_sensor_that_works():
    columns = voyage("f1", "f2")
    columns["f2"][1000:] = 0
    result = run(columns, kind="gradiometer", baseline_m=(0, 0, 1))
    result.assert_both_objects()
    assert result.statuses[6000].reason.endswith("f2: it may have lost lock; going on with f1")


def test_an_array_goes_on_without_the_sensor_that_failed():
    places_m = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    columns, rng = voyage(), np.random.default_rng(0)
    for number, place_m in enumerate(places_m, 1):
        field = rng.normal(anomaly_nt(np.arange(6000) / 10, place_m), 0.02)
        columns |= {f"{axis}{number}": each for axis, each in zip(AXES, field.T, strict=True)}
    columns["by4"][500:] = columns["by4"][500]
    result = run(columns, kind="tensor", positions_m=places_m)
    assert result.times_s == pytest.approx(PASSES_S, abs=1)
    assert "stuck on one reading of by4" in result.statuses[6000].reason


@pytest.mark.parametrize("mode", ["tensor", "invariant1"])
def test_a_tensor_is_searched_in_the_components_that_work(mode):
    scene = flight(350, mode=mode, duration_s=450, energy_db=40, navigation=Navigation())
    columns = columns_of(scene)
    columns["gxz"][100:] = np.nan
    watched = watch_columns(scene, columns, mode=mode, range_m=(300, 500))
    assert watched.times_s == pytest.approx([350], abs=1)
    assert watched.finals[0].range_m == pytest.approx(400, rel=0.1)
    assert watched.status.reason.endswith("gxz; going on with gxx, gxy, gyy, gyz")


@pytest.mark.parametrize(("kind", "left"), [("scalar", "f"), ("triaxial", "bx, bz")])
def test_without_an_axis_of_the_fluxgate_the_search_goes_on_uncompensated(kind, left):
    columns, zeros = voyage("f", *AXES), np.zeros((3, 3)).tolist()
    columns["by"][500:] = np.nan
    compensation = Compensation(permanent_nt=(1, 1, 1), induced=zeros, eddy_s=zeros)
    result = run(columns, kind=kind, mode="scalar", compensation=compensation)
    assert result.times_s == pytest.approx(PASSES_S, abs=0.5)
    assert result.status.reason.endswith(f"by; going on with {left}, uncompensated")


@pytest.mark.parametrize(("rail_nt", "decimals", "sign"), [(5, 3, 1), (5, 1, 1), (8, 3, -1)])
def test_saturated_rows_are_blank_and_flagged_from_their_first_repeat(rail_nt, decimals, sign):
    columns = voyage()
    anomaly = (columns["f"] - 48_000).round(decimals).clip(max=rail_nt)
    rows = rows_of(columns | {"f": 48_000 + sign * anomaly})
    railed = anomaly == rail_nt
    assert railed[flagged(rows, CLIPPED)].all()
    assert np.count_nonzero(railed & ~flagged(rows, CLIPPED)) <= 6
    assert (np.isnan(rows["values"][:, 0]) == flagged(rows, CLIPPED)).all()


@pytest.mark.parametrize("rate_hz", [2, 100])
def test_a_coarse_converter_is_known_to_saturate_at_any_rate(rate_hz):
    columns = voyage(rate_hz=rate_hz, seconds=320)
    anomaly = (columns["f"] - 48_000).round(1).clip(max=5)
    clipped = flagged(rows_of(columns | {"f": 48_000 + anomaly}), CLIPPED)
    assert 0.85 < clipped.sum() / (anomaly == 5).sum() < 1


def dropout_nt(shape, rows):
    return {
        "garbage": np.random.default_rng(rows).normal(0, 500, rows),
        "sweep": -15.0 * np.arange(1, rows + 1),
        "recovery": -3000 * np.exp(-8 * np.arange(rows) / rows),
        "false lock": np.full(rows, -35_000.0),
    }[shape]


@pytest.mark.parametrize(
    ("shape", "rows"), [("garbage", 8), ("sweep", 8), ("recovery", 400), ("false lock", 400)]
)
def test_a_lost_lock_is_no_object_and_is_said(shape, rows):
    columns = voyage()
    columns["f"][3600 : 3600 + rows] += dropout_nt(shape, rows)
    result = run(columns, [3750])
    result.assert_both_objects()
    assert result.status.glitches["dropout"] == 1
    assert ("lost lock" in result.statuses[3750].reason) == (rows == 400)


@pytest.mark.parametrize("rows_per_scale", [0.4, 1, 3])
def test_a_strong_object_passed_closely_is_no_lost_lock(rows_per_scale):
    columns = voyage(seconds=100)
    u = (np.arange(1000) - 500.3) / rows_per_scale
    columns["f"] += 30_000 * (1 - u**2 / 2) / (1 + u**2) ** 2.5
    assert np.isfinite(rows_of(columns)["values"]).all()


def test_a_new_line_is_marked_on_its_first_row():
    columns = voyage(seconds=30) | {"line": np.repeat([np.nan, 7, np.nan, 7, 8, 7], 50)}
    assert np.flatnonzero(flagged(rows_of(columns), TURNING)).tolist() == [200, 250]


def test_a_reference_that_starts_late_is_used_and_one_that_freezes_is_not():
    columns, (intake, _) = voyage(seconds=200), intake_of()
    reference = voyage(seconds=200, seed=2)["f"]
    reference[:150], reference[1500:] = np.nan, 48_000
    list(intake.feed(Samples.of(columns)[:100]))
    assert intake.references == ()
    before, after = intake.feed(Samples.of(columns | {"ref_f": reference})[100:])
    assert (intake.references, len(before)) == (("ref_f",), 50)
    assert np.flatnonzero(np.isnan(after["values"][:, 1])).tolist() == list(range(1553, 1850))


@cache
def faulty(kind):
    """Every fault of this file and of the stamps', in one stream."""
    names = {"scalar": ("f",), "gradiometer": ("f1", "f2")}[kind]
    columns, rng = voyage(*names), np.random.default_rng(5)
    time, field = columns["time"], columns[names[-1]]
    field[200:420] = field[200]
    field[1500:1530] += dropout_nt("garbage", 30)
    field[2900:3100] = field[2900:3100].clip(max=field[2970])
    field[rng.random(6000) < 0.02] = np.nan
    time[3300:3400] = np.floor(time[3300:3400])
    time[2300:2500] += rng.normal(0, 0.06, 200)
    time[4470:] += 7
    time[3600:] -= 18
    time[[100, 3700, 3705, 3800]] += 25, 4, np.nan, -9
    time[4000:4005] += 1000
    order = np.r_[:5000, 4950:5300, 5299, 5400:6000]
    return {name: column[order] for name, column in columns.items()}


def digest(kind, cuts):
    samples, (intake, tally) = Samples.of(faulty(kind)), intake_of(kind=kind, baseline_m=(0, 0, 1))
    rows, states, start = [], {}, 0
    for stop in sorted({*cuts, len(samples)}):
        for part in intake.feed(samples[start:stop]):
            values = np.column_stack([part["time"], part["flags"], part["values"]])
            rows += [(intake.channels.names, row.tobytes()) for row in values]
        counts = tally.accepted, dict(tally.rejected), dict(tally.glitches)
        states[stop], start = (intake.fault, intake.newest_time, counts), stop
    return rows, states


@cache
def row_by_row(kind):
    return digest(kind, range(len(faulty(kind)["time"])))


@settings(max_examples=15)
@given(cuts=st.sets(st.integers(0, 5950), max_size=40))
def test_any_cutting_of_a_faulty_stream_gives_the_same_rows_and_faults(cuts):
    (rows, states), (all_rows, all_states) = digest("gradiometer", cuts), row_by_row("gradiometer")
    assert rows == all_rows
    assert states == {stop: all_states[stop] for stop in states}


def test_any_cutting_of_a_faulty_stream_gives_the_same_alarms_and_status():
    looks = range(250, 5950, 250)
    cuts = np.random.default_rng(0).integers(0, 5950, 300)
    whole, cut = (run(faulty("scalar"), [*looks, *more]) for more in ((), cuts))
    assert whole.finals
    assert [alarm.model_dump() for alarm in cut.alarms] == [a.model_dump() for a in whole.alarms]
    assert [cut.statuses[stop] for stop in whole.statuses] == list(whole.statuses.values())
