"""Time for records that carry none."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pyproj import Geod

from magwatch_adapters.formats.nmea import xor_checksum
from magwatch_adapters.recordings import Recording
from magwatch_adapters.samples import Samples
from tests.support.exports import read

START_S = datetime(2025, 6, 10, 23, 59, 30, tzinfo=UTC).timestamp()
RMC = "GPRMC,{0:%H%M%S}.00,A,5006.00000,N,00412.00000,W,3.888,90,{0:%d%m%y},,,A"
GGA = "GPGGA,{0:%H%M%S}.00,5006.00000,N,00412.00000,W,1,12,0.7,2.7,M,4.6,M,,"


def sentence(body, start="$"):
    return f"{start}{body}*{xor_checksum(body.encode()):02X}\r\n"


def raw_log(path, times, record="$ 49895.131,1249", fix=RMC):
    """Each whole second's fix comes ahead of the first record after it."""
    text = []
    for now, before in zip(times, np.r_[times[0] - 1, times], strict=False):
        if int(now) != int(before):
            text.append(sentence(fix.format(datetime.fromtimestamp(int(now), UTC))))
        text.append(record.format(datetime.fromtimestamp(now, UTC)) + "\r\n")
    path.write_text("".join(text))
    return path


@pytest.mark.parametrize("rate_hz", [10, None])
def test_a_raw_log_follows_its_receiver_through_drift_and_a_pause(rate_hz, tmp_path):
    times = START_S + np.arange(3000) * 0.1003 + 60 * (np.arange(3000) >= 1500)
    time = read(raw_log(tmp_path / "log", times), rate_hz=rate_hz).columns["time"]
    errors = np.abs(time - times)
    assert np.median(errors) < 0.1
    assert (errors > 0.6).sum() < 10
    assert np.sort(np.diff(time))[[0, -2]] == pytest.approx([0.1, 0.1], rel=0.07)


def test_fixes_without_a_date_take_the_day_that_is_given(tmp_path):
    times = START_S + np.arange(600) / 10
    log = raw_log(tmp_path / "log", times, fix=GGA)
    time = read(log, rate_hz=10, near_s=START_S // 86400 * 86400).columns["time"]
    assert time == pytest.approx(times, abs=1e-3)


def test_a_time_of_day_takes_its_date_from_the_fixes(tmp_path):
    times = START_S + np.arange(60)
    log = raw_log(tmp_path / "log", times, "{:%H%M%S}.0  48484.12 99")
    assert read(log).columns["time"].tolist() == times.tolist()


@pytest.mark.parametrize("text", ["f\n5\n6\n", "time,f\n7,5\n7.1,6\n", "!5.0_>900\n!6.0_>1000\n"])
def test_the_start_is_the_time_of_the_first_record(text, tmp_path):
    (tmp_path / "log").write_text(text)
    time = read(tmp_path / "log", rate_hz=10, start_s=START_S).columns["time"]
    assert time - START_S == pytest.approx([0, 0.1], abs=1e-5)


def test_a_log_that_is_nearly_all_ais_is_still_nmea(tmp_path):
    others = sentence("AIVDM,1,1,,A,100000000000000000000000000,0", "!") + sentence("PMTK001,220,3")
    fix = sentence(RMC.format(datetime.fromtimestamp(START_S, UTC)))
    (tmp_path / "log").write_text(others * 600 + fix)
    log = Recording(tmp_path / "log")
    assert (Samples.concatenate(log).columns["lat"].tolist(), log.format) == ([50.1], "nmea")


def timeless(path, along_m, line, repeat=1):
    lon, lat, _ = Geod(ellps="WGS84").fwd(*np.broadcast_arrays(179.99, -20.0, 80.0, along_m))
    held = np.arange(len(lat)) // repeat * repeat
    rows = (
        f"20091202,{n},{a:.7f},{o:.7f},5\n"
        for n, a, o in zip(line, lat[held], lon[held], strict=True)
    )
    path.write_text("date,line,lat,lon,tmi\n" + "".join(rows))
    return path


@pytest.mark.parametrize("repeat", [1, 10])
def test_a_file_without_time_is_stamped_by_distance(repeat, tmp_path):
    along = np.delete(np.arange(6000) * 0.5, slice(1000, 1050))
    line = np.arange(len(along)) >= 5000
    notes = []
    samples = read(timeless(tmp_path / "in", along, line * 1, repeat), notes, speed_mps=2.0)
    time = samples.columns["time"]
    assert time[:5000] == pytest.approx(along[:5000] / 2, abs=0.05)
    assert time[5000] - time[4999] > 20
    assert samples.columns["speed"] == pytest.approx(np.full(len(time), 2), rel=0.02)
    assert any("by distance" in note and "2 m/s" in note for note in notes)


def test_wider_spacing_is_a_higher_speed_at_the_same_rate(tmp_path):
    steps = np.linspace(6, 9, 5000)
    samples = read(timeless(tmp_path / "in", steps.cumsum(), [1] * 5000))
    interval = np.diff(samples.columns["time"])
    assert interval == pytest.approx(np.full(4999, 0.1), rel=0.01)
    assert samples.columns["speed"] * interval[0] == pytest.approx(steps, rel=0.01)


def test_a_profile_needs_no_more_than_its_distances(tmp_path):
    (tmp_path / "in").write_text("Distance (ft),TMI\n0,5\n10,6\n20,7\n")
    samples = read(tmp_path / "in", speed_mps=3.048)
    assert samples.columns["time"] == pytest.approx([0, 1, 2])
