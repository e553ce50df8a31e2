import numpy as np
import pytest

from magwatch_adapters.samples import Samples
from magwatch_adapters.timing.dates import GPS_ERA_S, Calendar, undo_week_rollover
from magwatch_adapters.timing.recorded import RecordedTime
from tests.support.wire_formats import parse


def utc(text):
    return float(np.datetime64(text, "s").astype(float))


@pytest.mark.parametrize("host_error_s", [-3600, -1, 0, 1, 3600])
@pytest.mark.parametrize(
    ("format", "lines", "midnight"),
    [
        ("gsm19", [b"235959.0 48484.12 99", b"000001.0 48484.12 99"], "2026-03-05"),
        ("gsm19", [b"235959.0 48484.12 99", b"000001.0 48484.12 99"], "2027-01-01"),
        ("g882", [b"$ 49895.131,D365H23M59S59_00", b"$ 49895.131,D001H00M00S01_00"], "2027-01-01"),
        ("g882", [b"$ 49895.131,D366H23M59S59_00", b"$ 49895.131,D001H00M00S01_00"], "2029-01-01"),
    ],
)
def test_midnight_and_new_year_pass_whichever_side_the_host_is_on(
    format, lines, midnight, host_error_s
):
    calendar, expected = Calendar(), [utc(midnight) - 1, utc(midnight) + 1]
    blocks = [
        calendar.date(parse(line, format), true_s + host_error_s)
        for line, true_s in zip(lines, expected, strict=True)
    ]
    assert Samples.concatenate(blocks).columns["time"].tolist() == expected


@pytest.mark.parametrize("block_rows", [1, 7, 1000])
def test_recording_without_dates_runs_on_for_days_however_it_is_cut(block_rows):
    true_s = 80_000 + 3600.0 * np.arange(100)
    samples, clock = Samples({"time_of_day": true_s % 86400}), RecordedTime(None)
    blocks = [clock.stamp(samples[at : at + block_rows]) for at in range(0, 100, block_rows)]
    assert Samples.concatenate(blocks).columns["time"].tolist() == true_s.tolist()


def test_date_in_a_dump_header_carries_past_midnight():
    dump = parse(b"/ID 1 file a.b 31XII25\n235959.0 48484.12 99\n000001.0 48484.12 99\n", "gsm19")
    assert (RecordedTime(None).stamp(dump).columns["time"] - utc("2026")).tolist() == [-1, 1]


def test_one_garbled_time_of_day_does_not_shift_the_date_of_the_rest():
    of_day = np.array([100.0, 101, 50_000, 103, 104])
    time = Calendar().date(Samples({"time_of_day": of_day}), 86_400).columns["time"]
    assert time[[0, 1, 3, 4]].tolist() == [86_500, 86_501, 86_503, 86_504]


def test_only_whole_gps_eras_are_undone():
    now_s = utc("2026-05-28")
    time = now_s - np.array([0, GPS_ERA_S, 2 * GPS_ERA_S + 5, GPS_ERA_S - 30 * 86400])
    assert undo_week_rollover(time, now_s) == pytest.approx(
        [now_s, now_s, now_s - 5, time[3]], rel=1e-12
    )
    assert undo_week_rollover(time, near_s=0.0).tolist() == time.tolist()


@pytest.mark.parametrize("error_s", [25, -25, 1e6])
@pytest.mark.parametrize("cut", [10, 11, 15])
def test_one_wild_uptime_in_a_recording_moves_no_other_row(error_s, cut):
    uptime_s = np.arange(20) / 10
    samples = Samples.of({"uptime": 100 + uptime_s + error_s * (np.arange(20) == 10)})
    clock = RecordedTime(None)
    time = Samples.concatenate(map(clock.stamp, [samples[:cut], samples[cut:]])).columns["time"]
    assert np.delete(time, 10) == pytest.approx(np.delete(uptime_s, 10), abs=1e-6)
