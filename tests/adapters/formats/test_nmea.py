import re

import numpy as np
import pytest

from magwatch_adapters.formats.recognition import recognise
from magwatch_adapters.timing.dates import undo_week_rollover
from tests.support.wire_formats import parse, sentence

AUGUST_2014 = 1406851200
KNOT = 1852 / 3600
PASHR = b"$PASHR,204132.000,010.51,T,+00.39,-00.79,-00.84,0.151,0.075,0.555,1,0*03"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            b"$INGGA,000000.16,2200.110899,S,01756.359432,W,1,12,0.7,-2.76,M,4.67,M,,*6C",
            {"lat": -22.00184832, "lon": -17.93932387, "alt": -2.76, "time_of_day": 0.16},
        ),
        (
            b"$INRMC,000000.16,A,2200.110899,S,01756.359432,W,9.1,215.11,010814,24.7,W,A*3B",
            {"lat": -22.00184832, "lon": -17.93932387, "speed": 9.1 * KNOT, "course": 215.11}
            | {"time": AUGUST_2014 + 0.16},
        ),
        (b"$INVTG,215.11,T,239.79,M,9.1,N,16.9,K,A*05", {"course": 215.11, "speed": 9.1 * KNOT}),
        (b"$GPVTG,,T,,M,,N,36.0,K", {"speed": 10}),
        (b"$HEHDT,218.19,T*1c", {"yaw": 218.19}),
        (b"$XYHDT,0.0,T", {"yaw": 0}),
        (b"$GPGLL,0000.000,N,01730.000,E", {"lat": 0, "lon": 17.5}),
        (PASHR, {"yaw": 10.51, "time_of_day": 74492}),
    ],
)
def test_sentence_gives_exactly_its_values(line, expected):
    row = {name: column[0] for name, column in parse(line, "nmea").columns.items()}
    row.pop("sequence", None)
    assert row == pytest.approx(expected, abs=1e-6, rel=0)


def test_pashr_gives_roll_and_pitch_once_their_signs_are_set():
    samples = parse(PASHR, "nmea", pashr_signs=[-1, 1])
    assert (samples.columns["roll"][0], samples.columns["pitch"][0]) == (-0.39, -0.79)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("GPGGA,,,,,,0,00,,,M,,M,,", "no_fix"),
        ("GPGGA,120000,4303.000,N,00551.000,E,0,00,,,M,,M,,", "no_fix"),
        ("GPGGA,120000,0000.000,N,00000.000,E,1,08,1.0,0.0,M,,M,,", "no_fix"),
        ("GPRMC,120000,V,4303.000,N,00551.000,E,0.0,0.0,280526,,", "no_fix"),
        ("GPVTG,0.0,T,,M,0.0,N,0.0,K,N", "no_fix"),
        ("GPGLL,2200.097,S,01756.346", "malformed"),
        ("GPGLL,2200.097,,01756.346,W", "malformed"),
    ],
)
def test_sentence_without_a_sound_fix_gives_no_position(body, reason):
    samples = parse(sentence(body), "nmea")
    assert (len(samples), samples.rejected) == (0, {reason: 1})


def test_wrong_checksum_is_refused_and_so_is_a_missing_one_after_good_ones():
    samples = parse(b"$HEHDT,218.53,T*12\n$HEHDT,218.54,T*12\n$HEHDT,21\n", "nmea")
    assert (len(samples), samples.rejected) == (1, {"checksum": 2})


def test_other_sentences_are_no_fault():
    samples = parse(sentence("PASHR,POS,0,08") + sentence("GPGSV,1,1,00"), "nmea")
    assert (len(samples), samples.rejected) == (0, {})


@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize(
    "name", ["NBP1406_s330", "NBP1406_PCOD", "NBP1406_gp02", "NBP1406_gyr1", "oxts_pashr"]
)
def test_real_capture_is_read_whole(recordings, name, logged):
    data = (recordings / "captures" / f"nmea_{name}.log").read_bytes()
    data = data if logged else re.sub(rb"(?m)^\S+ ", b"", data)
    samples = parse(data, "nmea")
    assert len(samples) == len(re.findall(rb"(GGA|GLL|RMC|VTG|HDT|PASHR),", data))
    assert (samples.rejected, recognise(data)) == ({}, "nmea")
    lat = samples.column("lat")[np.isfinite(samples.column("lat"))]
    assert len(lat) == len(re.findall(rb"(GGA|GLL|RMC),", data))
    assert lat == pytest.approx(42.1 if name == "oxts_pashr" else -22, abs=0.02)


def test_real_receiver_1024_weeks_early_agrees_with_its_logger_across_midnight(recordings):
    data = (recordings / "captures" / "nmea_NBP1406_PCOD.log").read_bytes()
    logger_s = parse(data, "nmea").columns["time"]
    receiver_s = parse(re.sub(rb"(?m)^\S+ ", b"", data), "nmea").columns["time"]
    assert receiver_s.max() < AUGUST_2014 - 6e8
    assert np.abs(undo_week_rollover(receiver_s, AUGUST_2014) - logger_s).max() < 2
