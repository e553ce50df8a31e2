"""Recordings with faults that users have met, through ``magwatch replay``."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from pymavlink.dialects.v20 import common

from magwatch.cli import main
from tests.support.cases import EARTH_NT, PASSES_S, START_S, anomaly_nt, voyage
from tests.support.wire_formats import sentence

DEGREES_PER_S = 2 / 111_230
WEEK_S = 7 * 86_400


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replay(data, *flags):
    """The alarms, and what was said."""
    if isinstance(data, dict):
        rows = (",".join(f"{cell:.7f}" for cell in row) for row in zip(*data.values(), strict=True))
        data = "\n".join([",".join(data), *rows]).replace("nan", "").encode()
    Path("recording").write_bytes(data)
    task = ["--range", "8", "16", "--speed", "2", "--pfa", "1e-7"]
    result = CliRunner().invoke(main, ["replay", "recording", *task, *flags])
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def times_s(alarms):
    return [datetime.fromisoformat(alarm["cpa_time"]).timestamp() - START_S for alarm in alarms]


def metres_off(alarm, at_s):
    return abs(alarm["sensor_position"]["lat"] - 50 - DEGREES_PER_S * at_s) * 111_230


def fix(second, *, shift_s=0, kind="RMC", place_s=None):
    when = datetime.fromtimestamp(START_S + second + shift_s, UTC)
    minutes = 60 * DEGREES_PER_S * (second if place_s is None else place_s)
    place = f"50{minutes:08.5f},N,00412.00000,W"
    if kind == "GGA":
        return sentence(f"GPGGA,{when:%H%M%S},{place},1,08,1.0,0.0,M,,M,,")
    return sentence(f"GPRMC,{when:%H%M%S},A,{place},3.888,0,{when:%d%m%y},,,A")


def with_log(lines):
    Path("log.nmea").write_bytes(b"".join(lines))
    return replay(voyage(), "--navigation", "log.nmea")


AIS = b"!" + sentence("AIVDM,1,1,,B,15M67FC000G?ufbE`FepT@3n00Sa,0")[1:]
LOGS = {
    "rollover": lambda second: fix(second, shift_s=-1024 * WEEK_S * (second < 400)),
    "has dates": lambda second: fix(second, kind="GGA"),
    "samples": lambda second: fix(second, kind="GGA") + fix(second),
    "Watched": lambda second: fix(second) + AIS + sentence("PMTK001,220,3"),
}


@pytest.mark.parametrize("log", LOGS)
def test_a_navigation_log_with_wrong_dates_or_other_traffic_places_the_alarms(log):
    alarms, said = with_log(map(LOGS[log], range(600)))
    assert max(map(metres_off, alarms, PASSES_S)) < 1
    assert (len(alarms), log.split()[0] in said, "Refused" in said) == (2, True, False)


def assert_only_the_second_is_placed(alarms):
    first, second = alarms
    assert first["sensor_position"] is None or first["caution"]
    assert (metres_off(second, PASSES_S[1]) < 1, second["caution"]) == (True, None)


@pytest.mark.parametrize(("lost_s", "repeats"), [(200, False), (294, False), (279, True)])
def test_an_alarm_after_the_last_fresh_fix_has_no_position_or_a_caution(lost_s, repeats):
    lost = range(lost_s, 380)
    lines = (fix(at, place_s=lost_s) * repeats if at in lost else fix(at) for at in range(600))
    assert_only_the_second_is_placed(with_log(lines)[0])


def test_a_fix_that_freezes_in_the_recording_is_said():
    elapsed_s = np.arange(6000) / 10
    frozen_s = np.where((elapsed_s > 200) & (elapsed_s < 380), 200, elapsed_s.clip(max=560))
    alarms, said = replay(voyage() | {"lat": 50 + DEGREES_PER_S * frozen_s, "lon": [-4.2] * 6000})
    assert_only_the_second_is_placed(alarms)
    assert "Ended degraded: the position is unknown" in said


def test_scattered_blanks_raise_no_ghost_and_a_large_share_is_warned_of():
    columns = voyage()
    columns["f"][np.random.default_rng(3).random(6000) < 0.1] = np.nan
    alarms, said = replay(columns)
    assert times_s(alarms) == pytest.approx(PASSES_S, abs=0.5)
    assert "WARNING: 11% of the records were refused" in said.splitlines()[-1]


@pytest.mark.parametrize("scatter_nt", [0, 9000], ids=["frozen", "lost lock"])
def test_a_sensor_that_fails_and_recovers_is_warned_of(scatter_nt):
    columns = voyage()
    columns["f"][2400:3600] = np.random.default_rng(0).normal(48_000, scatter_nt, 1200)
    alarms, said = replay(columns)
    assert times_s(alarms) == pytest.approx(PASSES_S[1:], abs=0.5)
    assert re.search("WARNING: the sensor stopped measuring at times, and 2[01]% of", said)


def test_a_saturated_sensor_gives_one_alarm_for_each_object_with_a_caution():
    columns = voyage()
    alarms, said = replay(columns | {"f": columns["f"].clip(max=48_005)})
    assert times_s(alarms) == pytest.approx(PASSES_S, abs=1)
    assert all(alarm["caution"] and alarm["peak_nt"] < 15 for alarm in alarms)
    assert "2 clipped" in said


def test_a_jump_back_in_time_leaves_the_duration_as_it_was():
    columns = voyage()
    columns["time"][1000:] -= 86_400
    assert "at 10 Hz, 10.0 min" in replay(columns)[1]


def test_a_gimbal_and_a_companion_computer_change_nothing_and_are_named():
    vehicle, gimbal, computer = (common.MAVLink(None, 1, part) for part in (1, 154, 191))
    field_nt = np.random.default_rng(0).normal(EARTH_NT + 20 * anomaly_nt(np.arange(3800) / 10), 2)
    alone, shared = [], []
    for row, gauss in enumerate(field_nt / 1e5):
        ms, unix_us = 100 * row, round((START_S + row / 10) * 1e6)
        own = [
            vehicle.system_time_encode(unix_us, ms),
            vehicle.attitude_encode(ms, *[0] * 6),
            vehicle.highres_imu_encode(1000 * ms, *[0] * 6, *gauss, *[0] * 4, 0x1FF),
        ]
        alone.append(b"".join(message.pack(vehicle) for message in own[row % 10 > 0 :]))
        shared.append(computer.system_time_encode(unix_us, 0).pack(computer) * (row % 10 == 0))
        shared.append(gimbal.attitude_encode(ms, 0, row / 4000, *[0] * 4).pack(gimbal) + alone[-1])
    alarms, said = replay(b"".join(shared), "--format", "mavlink")
    assert alarms == replay(b"".join(alone), "--format", "mavlink")[0]
    assert [alarm["peak_nt"] for alarm in alarms] == pytest.approx([200], rel=0.05)
    assert "reading HIGHRES_IMU of 1/1, not ATTITUDE of 1/154, SYSTEM_TIME of 1/191" in said
