"""The timekeeper against simulated instruments whose true sample times are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from magwatch_adapters.samples import Samples
from magwatch_adapters.timing.live import Timekeeper

EPOCH_S = 1_780_000_000.0


def stamps(arrivals_s, rate_hz=10, wall=lambda now_s: EPOCH_S + now_s, columns=None, **options):
    """Seconds past `EPOCH_S`. Samples with equal arrival times come in one read."""
    keeper, blocks = Timekeeper(rate_hz, **options), []
    rows = Samples(columns or {"sequence": np.arange(len(arrivals_s), dtype=float)})
    starts = np.flatnonzero(np.diff(arrivals_s, prepend=-1))
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        now_s = float(arrivals_s[start])
        if keeper.due_s is not None and keeper.due_s < now_s:
            blocks.append(keeper.release(keeper.due_s))
        blocks.append(keeper.stamp(rows[start:end], now_s, wall(now_s)))
    time = Samples.concatenate([*blocks, keeper.release(now_s)]).columns["time"]
    assert len(time) == len(rows)
    return time - EPOCH_S


def taken(seconds, rate_hz=10.0):
    return 100 + np.arange(int(seconds * rate_hz)) / rate_hz


def delayed(true_s, burst_s=0.0, jitter_s=0.005):
    sent_s = np.ceil(true_s / burst_s - 1e-9) * burst_s if burst_s else true_s
    sends, send = np.unique(sent_s, return_inverse=True)
    delays_s = np.random.default_rng(0).exponential(jitter_s, len(sends))
    return np.maximum.accumulate(sent_s + delays_s[send])


@pytest.mark.parametrize(
    ("rate_hz", "burst_s"), [(10, 0), (10, 0.5), (10, 3), (1000, 0.04), (1, 0)]
)
def test_bursts_leave_the_samples_evenly_spaced_and_on_time(rate_hz, burst_s):
    true_s = taken(60 if rate_hz > 10 else 200, rate_hz)
    time = stamps(delayed(true_s, burst_s), rate_hz)
    assert np.abs(time - true_s).max() < 0.02
    assert np.abs(np.diff(time) * rate_hz - 1).max() < 0.005


@pytest.mark.parametrize("burst_s", [0, 0.37])
@pytest.mark.parametrize("drift", [-0.03, -1e-4, 1e-4, 0.03])
def test_drifting_instrument_clock_is_followed_without_gaps(drift, burst_s):
    true_s = taken(400, 10 * (1 + drift))
    time = stamps(delayed(true_s, burst_s))
    assert np.abs(time - true_s)[2000:].max() < 0.05
    assert np.abs(np.diff(time) - np.diff(true_s))[2000:].max() < 0.001


def test_pause_becomes_a_gap_of_its_length():
    true_s = np.delete(taken(60), slice(200, 273))
    assert stamps(delayed(true_s)) == pytest.approx(true_s, abs=0.02)


@pytest.mark.parametrize("catch_up_hz", [60, 5000])
def test_stalled_link_that_catches_up_leaves_no_gap(catch_up_hz):
    true_s = taken(60)
    backlog_s = 125 + (np.arange(len(true_s)) - 200) / catch_up_hz
    arrivals_s = np.where(true_s < 120, true_s, np.maximum(true_s, backlog_s))
    assert stamps(arrivals_s) == pytest.approx(true_s, abs=0.02)


@pytest.mark.parametrize("lost", [1, 3])
def test_lost_lines_are_made_up_for_within_seconds(lost):
    true_s = np.delete(taken(60), range(205, 205 + lost))
    error_s = np.abs(stamps(delayed(true_s)) - true_s)
    assert error_s[250:].max() < 0.02


def test_stream_faster_than_real_time_keeps_its_nominal_spacing():
    assert np.diff(stamps(100 + np.arange(3000) / 200)) == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize(("before_s", "after_s"), [(-EPOCH_S, 0), (0, 3600), (3600, 0)])
def test_stepped_or_newly_set_host_clock_moves_the_stamps_once(before_s, after_s):
    def host_error_s(now_s):
        return np.where(now_s < 130, before_s, after_s)

    true_s = taken(60)
    time = stamps(true_s, wall=lambda now_s: float(EPOCH_S + now_s + host_error_s(now_s)))
    assert time == pytest.approx(true_s + host_error_s(true_s), abs=0.01, rel=0)


def test_small_step_back_of_the_host_clock_never_repeats_a_time():
    true_s = taken(700)
    time = stamps(true_s, wall=lambda now_s: EPOCH_S + now_s - (now_s > 130))
    assert np.diff(time) == pytest.approx(0.1, abs=0.001)
    assert time[-1] == pytest.approx(true_s[-1] - 1, abs=0.03)


def test_uptime_counter_survives_a_wrap_a_garbled_value_and_lost_lines():
    true_s = np.delete(taken(20, 250), range(3000, 3003))
    uptime_s = (true_s + 2**32 / 1e3 - 105) % (2**32 / 1e3)
    uptime_s[2000] += 500
    time = stamps(delayed(true_s, 0.04, 0.001), None, columns={"uptime": uptime_s})
    assert time == pytest.approx(true_s, abs=0.005)


def test_own_stamps_pass_unchanged_unless_the_host_clock_is_chosen():
    true_s = taken(20)
    columns = {"time": EPOCH_S + true_s - 7200}
    assert stamps(delayed(true_s), None, columns=columns) == pytest.approx(true_s - 7200)
    by_host = stamps(delayed(true_s), None, columns=columns, trust_stamps=False)
    assert by_host == pytest.approx(true_s, abs=0.02)


def test_record_that_lost_its_stamp_does_not_get_the_hosts_time():
    keeper = Timekeeper(10)
    keeper.stamp(Samples({"time": np.array([7.0])}), 5.0, EPOCH_S)
    samples = keeper.stamp(Samples({"sequence": np.array([1.0])}), 5.1, EPOCH_S)
    assert np.isnan(samples.columns["time"]).tolist() == [True]


def test_samples_without_time_or_rate_are_counted():
    samples = Timekeeper(None).stamp(Samples({"f": np.ones(3)}), 5.0, EPOCH_S)
    assert (len(samples), samples.rejected) == (0, {"no_time": 3})


def test_navigation_1024_weeks_early_is_moved_to_today():
    columns = {"time": EPOCH_S + taken(1) - 1024 * 7 * 86400}
    assert stamps(taken(1), None, columns=columns, navigation=True) == pytest.approx(taken(1))


@settings(max_examples=50)
@given(st.lists(st.sampled_from([0, 1e-3, 0.1, 0.4, 0.7, 5.0]), min_size=2, max_size=300))
def test_time_always_advances_whatever_the_arrivals(waits_s):
    assert np.diff(stamps(100 + np.cumsum(waits_s))).min() > 0.09
