"""Several senders on one link: each quantity comes from the right one, whichever is heard first."""

from itertools import chain

import numpy as np
import pytest
from pymavlink.dialects.v20 import common

from magwatch_adapters.formats.recognition import recognise
from magwatch_adapters.formats.registry import create_parser
from magwatch_adapters.formats.settings import FormatSettings
from tests.support.wire_formats import assert_same_rows, g882_line, parse, sentence

UNIX_S = 1_750_000_000
TICKS_MS = range(5000, 15_000, 100)


def frame(address, kind, *fields):
    link = common.MAVLink(None, *address)
    return getattr(link, f"{kind}_encode")(*fields).pack(link)


def clock(ms, address=(1, 1), ahead_s=0):
    return frame(address, "system_time", (UNIX_S + ahead_s) * 10**6 + 1000 * ms, ms)


def attitude(ms, address=(1, 1), pitch=0.1):
    return frame(address, "attitude", ms, 0, pitch, 0, 0, 0, 0)


def position(ms, address=(1, 1), lat_e7=500_000_000):
    return frame(address, "global_position_int", ms, lat_e7, 10**7, 0, 0, 100, 0, 0, 0)


def compass(ms, address=(1, 1), kind="scaled_imu", mgauss=200):
    return frame(address, kind, ms * 1000 if kind == "raw_imu" else ms, *[0] * 6, mgauss, 0, 440)


def autopilot(ms):
    return clock(ms) + attitude(ms) + position(ms) + compass(ms)


def read(data, format, *, navigation=False, **keys):
    parser = create_parser(FormatSettings(format=format, **keys), navigation=navigation)
    return parser.feed(data), parser.senders


INTRUDERS = {
    "SYSTEM_TIME of 1/191": lambda ms: frame((1, 191), "system_time", UNIX_S * 10**6, 0),
    "SYSTEM_TIME of 255/190": lambda ms: clock(ms, (255, 190), ahead_s=7),
    "ATTITUDE of 1/154": lambda ms: attitude(ms, (1, 154), pitch=-0.5),
    "GLOBAL_POSITION_INT of 2/1": lambda ms: position(ms, (2, 1), lat_e7=1),
    "SCALED_IMU of 1/154": lambda ms: compass(ms, (1, 154), mgauss=7),
    "SCALED_IMU2 of 1/1": lambda ms: compass(ms, kind="scaled_imu2", mgauss=7),
    "RAW_IMU of 1/1": lambda ms: compass(ms, kind="raw_imu", mgauss=7),
}


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("intruder", INTRUDERS)
def test_mavlink_reads_the_autopilot_as_if_it_were_alone_and_says_so(intruder, first):
    turns = [(autopilot(ms), INTRUDERS[intruder](ms))[:: -1 if first else 1] for ms in TICKS_MS]
    samples, senders = read(b"".join(chain(*turns)), "mavlink")
    assert_same_rows(samples, parse(b"".join(map(autopilot, TICKS_MS)), "mavlink"))
    assert (samples.rejected, senders) == ({}, f"reading SCALED_IMU of 1/1, not {intruder}")


def test_mavlink_navigation_is_not_the_gimbals():
    data = b"".join(attitude(ms, (1, 154), -0.5) + attitude(ms) for ms in TICKS_MS)
    samples, _ = read(data, "mavlink", navigation=True)
    assert np.radians(samples.columns["pitch"]) == pytest.approx([0.1] * 100)


def test_a_stock_ardupilot_is_read_from_its_first_compass():
    data = b"".join(
        compass(ms, kind="scaled_imu2", mgauss=7) + compass(ms, kind="raw_imu") for ms in TICKS_MS
    )
    assert read(data, "mavlink")[0].columns["bx"].tolist() == [20_000] * 100
    assert parse(data, "mavlink", message="RAW_IMU", unit="uT").columns["bx"][0] == 200_000


def test_a_payloads_compass_takes_the_autopilots_navigation_and_is_read_if_named():
    data = b"".join(autopilot(ms) + compass(ms, (1, 25), mgauss=7) for ms in TICKS_MS)
    columns = read(data, "mavlink", sender="1/25")[0].columns
    assert [set(columns[name]) for name in ("bx", "lat")] == [{700}, {50}]
    assert columns["time"][0] == UNIX_S + 5


def test_mavlink_positions_are_refused_while_the_receiver_has_lost_its_fix():
    def gps(fix_type):
        return frame((1, 1), "gps_raw_int", 0, fix_type, *[0] * 8)

    data = b"".join(gps(fix_type) + autopilot(5000) for fix_type in (3, 1, 3))
    samples = parse(data, "mavlink")
    assert np.isnan(samples.columns["lat"]).tolist() == [False, True, False]
    assert samples.rejected == {"no_fix": 1}


def rmc(second, talker="GP", degrees=50, status="A"):
    return sentence(f"{talker}RMC,1000{second:02},{status},{degrees}00.0,N,00400.0,W,4,90,100625,,")


@pytest.mark.parametrize("first", [True, False])
def test_nmea_keeps_to_one_receiver_and_one_compass(first):
    right = [rmc(second, "GN") + sentence("HEHDT,10.0,T") for second in range(20)]
    wrong = [rmc(second, "GP", 51) + sentence("GPHDT,20.0,T") for second in range(20)]
    turns = zip(wrong, right, strict=True) if first else zip(right, wrong, strict=True)
    samples, senders = read(b"".join(chain(*turns)), "nmea")
    assert_same_rows(samples[2 * first :], parse(b"".join(right), "nmea"))
    assert "position from GN, not GP" in senders
    assert "heading from HE, not GP" in senders


def test_nmea_takes_the_talker_that_is_named():
    data = b"".join(rmc(second, "GP", 51) + rmc(second, "GN") for second in range(5))
    assert set(parse(data, "nmea", sender="GP").columns["lat"]) == {51}


@pytest.mark.parametrize(("talker", "fixes"), [("GP", 7), ("EC", 0)])
def test_a_second_receiver_stands_in_for_a_failed_one_but_a_plotter_does_not(talker, fixes):
    data = b"".join(
        rmc(second, "GN", status="AV"[second >= 10]) + rmc(second, talker, 51)
        for second in range(19)
    )
    assert parse(data, "nmea").columns["lat"].tolist() == [50] * 10 + [51] * fixes


def test_midnight_between_two_fixes_is_no_silence():
    def gga(talker, clock, lat):
        return sentence(f"{talker}GGA,{clock},{lat}00.0,N,00400.0,W,1,08,1.0,5.0,M,,M,,")

    rival = gga("GP", "235959.80", 51) + gga("GP", "000000.00", 51)
    data = gga("GN", "235959.50", 50) + rival + gga("GN", "000000.50", 50)
    assert parse(data, "nmea").columns["lat"].tolist() == [50, 50]


def test_a_ships_clock_does_not_stamp_the_receivers_fixes():
    data = b"".join(rmc(second) + sentence("ZAZDA,230000,09,06,2025,,") for second in range(3))
    data += sentence("GPVTG,90,T,,M,4,N,,K")
    assert np.diff(parse(data, "nmea").columns["time"]).tolist() == [1, 1, 0]


def test_a_receivers_own_dead_reckoning_is_no_fix():
    samples = parse(sentence("GPGGA,120000,4303.000,N,00551.000,E,6,00,,,M,,M,,"), "nmea")
    assert (len(samples), samples.rejected) == (0, {"no_fix": 1})


UNWANTED = b"".join(
    [
        b"!" + sentence("AIVDM,1,1,,B,15M67FC000G?ufbE`FepT@3n00Sa,0")[1:],
        b"\\s:r3669961,c:1120959341*7C\\!" + sentence("AIVDO,1,1,,,B3,0")[1:],
        *map(sentence, ["PMTK001,220,3", "PSTMCPU,38.4,-1,196", "PUBX,00,1", "PQTMVERNO"]),
    ]
)


def test_valid_sentences_that_are_not_wanted_are_no_damage():
    log = b"".join(rmc(second) + UNWANTED for second in range(9))
    assert (recognise(log), parse(log, "nmea").rejected) == ("nmea", {})
    samples = parse((UNWANTED + g882_line(48_000)) * 9, "g882")
    assert (len(samples), samples.rejected) == (9, {})


def test_martas_refuses_a_failed_reading_and_a_field_of_zero():
    meta = b"# MagPyBin GSM90_1_1 [f,var1] [f,errorcode] [nT,none] [1000,1] 6hLLL 24\n"
    readings = [(48_000_000, 99), (48_000_000, 0), (51_234_000, 90), (0, 99)]
    data = b"".join(b"2025,6,10,10,0,%d,0,%d,%d\n" % (n, *each) for n, each in enumerate(readings))
    samples = parse(meta + data, "martas")
    assert (len(samples), samples.rejected) == (1, {"invalid": 2, "fill_value": 1})
