"""Time stamps that lie cost no more than the rows they are on."""

import numpy as np
import pytest

from tests.support.cases import PASSES_S, START_S, run, voyage

FLANK = 2910


@pytest.mark.parametrize("error_s", [0.25, 25, 86_400, -0.25, -25])
def test_one_wrong_stamp_costs_its_own_row(error_s):
    columns = voyage()
    columns["time"][FLANK] += error_s
    result = run(columns)
    result.assert_both_objects()
    assert sum(result.status.rejected.values()) == 1
    assert "clock_step" not in result.status.glitches


@pytest.mark.parametrize("error_s", [86_400, -86_400])
def test_a_second_under_the_wrong_date_costs_that_second(error_s):
    columns = voyage()
    columns["time"][FLANK : FLANK + 10] += error_s
    result = run(columns)
    assert result.times_s == pytest.approx(PASSES_S, abs=0.5)
    assert sum(result.status.rejected.values()) == 10


@pytest.mark.parametrize("step_s", [0.35, 18, 3600])
def test_a_clock_that_steps_back_under_new_readings_is_followed(step_s):
    columns = voyage()
    columns["time"][:FLANK] += step_s
    result = run(columns)
    result.assert_both_objects()
    assert (result.status.rejected, result.status.glitches["clock_step"]) == ({}, 1)


@pytest.mark.parametrize(("row", "step_s"), [(FLANK, 5), (2970, 1), (3000, 3600)])
def test_a_clock_that_steps_forward_during_a_pass_leaves_it_whole(row, step_s):
    columns = voyage()
    columns["time"][:row] -= step_s
    columns |= {"lat": 50 + np.arange(6000) * 0.2 / 111_230, "lon": np.full(6000, 4.0)}
    result = run(columns)
    assert [alarm.range_m for alarm in result.finals] == pytest.approx([12, 12], rel=0.03)
    assert result.status.glitches == {"clock_step": 1}
    assert (result.status.state, result.status.position is None) == ("watching", False)


def test_samples_lost_during_a_pass_are_not_taken_for_a_step_of_the_clock():
    rows = np.r_[:2970, 2990:4480, 4520:6000]
    result = run({name: column[rows] for name, column in voyage().items()})
    result.assert_both_objects()
    assert result.status.glitches == {"gap": 2}


@pytest.mark.parametrize("resumed", [2920, 2950, 2980])
def test_a_gap_that_ends_on_a_flank_at_the_old_level_is_no_step_of_the_clock(resumed):
    columns = voyage()
    columns["f"][:2000] += columns["f"][resumed - 5 : resumed + 5].mean() - 48_000
    rows = np.r_[:2000, resumed:3300]
    result = run({name: column[rows] for name, column in columns.items()})
    assert result.status.glitches == {"gap": 1}


@pytest.mark.parametrize("fault", ["jitter", "queueing", "batches"])
def test_loose_stamps_give_the_right_range(fault):
    columns, rng = voyage(), np.random.default_rng(0)
    time = columns["time"]
    columns["time"] = {
        "jitter": rng.normal(time, 0.06),
        "queueing": np.maximum.accumulate(time + rng.exponential(0.1, 6000)),
        "batches": time[10::20].repeat(20) + 2e-5 * (np.arange(6000) % 20),
    }[fault]
    result = run(columns)
    assert [alarm.range_m for alarm in result.finals] == pytest.approx([12, 12], rel=0.03)
    assert sum(result.status.rejected.values()) + sum(result.status.glitches.values()) < 4


@pytest.mark.parametrize("rows", [3, 2000])
def test_records_that_come_again_are_refused_however_old(rows):
    order = np.r_[:3100, 3100 - rows : 6000]
    result = run({name: column[order] for name, column in voyage().items()})
    assert result.alarms == run(voyage()).alarms
    assert result.status.rejected == {"backward_time": rows}


@pytest.mark.parametrize(
    ("rate_hz", "tick_s"), [(10, 1), (10, 10), (2.5, 1), (4, 0.1), (7, 0.1), (15, 0.1)]
)
def test_coarse_stamps_are_spread_over_their_samples(rate_hz, tick_s):
    columns = voyage(rate_hz=rate_hz)
    columns["time"] = START_S + np.floor((columns["time"] - START_S + 1e-4) / tick_s) * tick_s
    columns["f"] = columns["f"].round(1)
    result = run(columns)
    result.assert_both_objects()
    assert (result.status.rejected, result.status.glitches) == ({}, {})
    assert result.status.rate_hz == pytest.approx(rate_hz, rel=0.02)


def test_a_change_of_rate_is_noticed_under_coarse_stamps():
    columns = voyage()
    columns["time"] = np.floor(columns["time"] + 1e-4)
    rows = np.r_[:500, 500:6000:2]
    result = run({name: column[rows] for name, column in columns.items()})
    assert result.status.rate_hz == pytest.approx(5, rel=0.02)
    assert [alarm.range_m for alarm in result.finals] == pytest.approx([12, 12], rel=0.06)


@pytest.mark.parametrize("tick_s", [0.1, 1])
def test_a_clock_that_stops_is_not_said_to_be_watching(tick_s):
    columns = voyage()
    columns["time"] = (np.floor(columns["time"] / tick_s + 1e-3) * tick_s).clip(max=START_S + 500)
    statuses = run(columns, [4990, 5300]).statuses
    assert [status.state == "watching" for status in statuses.values()] == [True, False, False]


def test_a_stream_sent_twice_over_is_searched_once_and_says_what_it_refuses():
    result = run({name: column.repeat(2) for name, column in voyage().items()})
    result.assert_both_objects()
    assert result.statuses[12_000].state == "degraded"
    assert "many samples are lost: time stamps" in result.statuses[12_000].reason


def test_a_stream_that_runs_backwards_is_refused_with_its_cause():
    status = run({name: column[::-1] for name, column in voyage(seconds=60).items()}).status
    assert (status.state, "run backwards" in status.reason) == ("degraded", True)
    assert status.rejected["backward_time"] > 590
