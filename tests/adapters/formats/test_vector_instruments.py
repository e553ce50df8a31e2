import struct
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.registry import create_parser
from magwatch_adapters.formats.settings import FormatSettings
from tests.support.wire_formats import INSTRUMENTS, mavlink_frame, parse, scaled_imu

YMR = (
    b"$VNYMR,+100.949,-007.330,+000.715,-00.0049,-00.2449,+00.5397,-01.258,-00.100,-09.701,"
    b"-00.000018,+00.001122,-00.000551*69"
)
SCALED_IMU = bytes.fromhex(
    "fd16000000 01011a0000 e8030000 0000000018fc 000000000000 c800f1ffc201 9e08"
)
ATTITUDE = bytes.fromhex("fd10000001 01011e0000 e8030000 0000003f 000080be 0000803f 5ff9")


def field(samples):
    return np.column_stack([samples.columns[axis] for axis in ("bx", "by", "bz")])


def position(lat_e7, lon_e7):
    return mavlink_frame(
        33, 104, struct.pack("<I4i3hH", 990, lat_e7, lon_e7, 5000, 0, 0, -300, 0, 0)
    )


def highres(usec, gauss, updated=0xFFFF):
    return mavlink_frame(105, 93, struct.pack("<Q13fH", usec, *[0] * 6, *gauss, *[0] * 4, updated))


@pytest.mark.parametrize(
    ("format", "data", "expected"),
    [
        ("hmr2300", b"OK\r 15,000  -07,500   22,500  \r", (100_000, -50_000, 150_000)),
        ("hmr2300", b"     00  -    15  + 1,500  \r", (0, -100, 10_000)),
        ("hmr2300-binary", bytes.fromhex("0BB8 FF1F 1A5E 0D"), (20_000, -1500, 45_000)),
        ("hmr2300-binary", bytes.fromhex("0D0D 000D E2B4 0D"), (22273.333, 86.667, -50_000)),
        ("vn100", YMR, (-490, -24_490, 53_970)),
        ("vn100", b"$VNRRG,17,+1.0647,-0.2498,+3.0628*66", (106_470, -24_980, 306_280)),
        ("rm3100", b'{"ts":"03 May 2020 23:56:55","x":14.7,"y":-1,"z":49}', (14700, -1e3, 49e3)),
        ("rm3100", b'{ ts:"1588550215000", x:"14.7", y:"-1", z:"49" }', (14700, -1e3, 49e3)),
        ("rm3100", b'{"ts":"2026-05-12T23:45:01Z","x":12345,"y":-234,"z":987}', (12345, -234, 987)),
        ("mavlink", SCALED_IMU, (20_000, -1500, 45_000)),
        ("mavlink", scaled_imu(0, (200, -15, 450), version=1), (20_000, -1500, 45_000)),
        ("mavlink", scaled_imu(0, (200, 0, 0), signed=True), (20_000, 0, 0)),
        ("mavlink", highres(5, (0.25, 0, 0.5)) + highres(6, (1, 1, 1), 7), (25_000, 0, 50_000)),
    ],
)
def test_frame_gives_the_field_in_nanotesla(format, data, expected):
    samples = parse(data, format)
    np.testing.assert_allclose(field(samples), [expected], atol=1e-3)
    assert not samples.rejected


@pytest.mark.parametrize("lost", range(7))
def test_hmr2300_finds_its_frames_again_after_losing_a_byte_beside_a_constant_cr(lost):
    stream = INSTRUMENTS["hmr2300-binary"].stream
    samples = parse(stream[: 70 + lost] + stream[71 + lost :], "hmr2300-binary")
    assert len(samples) >= 38
    # With no checksum, the damaged frame itself can pass for a reading.
    assert (np.abs(field(samples) - (22_400, -1500, 45_000)).max(axis=1) > 200).sum() <= 1


def test_hmr2300_follows_a_real_jump_and_skips_a_reply():
    counts = [(3000, -225, 6750)] * 10 + [(-3000, 4000, 6750)] * 10
    frames = [struct.pack(">3hB", *each, 13) for each in counts]
    samples = parse(b"".join([b"BINARY ON\r", *frames]), "hmr2300-binary")
    np.testing.assert_allclose(field(samples), np.array(counts) * 20 / 3)


def test_vn100_gives_attitude_and_checks_both_kinds_of_checksum():
    samples = parse(YMR, "vn100")
    assert [samples.columns[name][0] for name in ("yaw", "pitch", "roll")] == [
        100.949,
        -7.33,
        0.715,
    ]
    body, crc = b"VNMAG,-00.0049,-00.2449,+00.5397,T1162704", 0
    for bit in np.unpackbits(np.frombuffer(body, np.uint8)).tolist():
        crc = (crc << 1 ^ 0x1021 * (crc >> 15 ^ bit)) & 0xFFFF
    assert len(parse(b"$%b*%04X" % (body, crc), "vn100")) == 1
    damaged = b"$%b*%04X\n" % (body, crc ^ 1) + YMR.replace(b"5397", b"5398")
    assert parse(damaged, "vn100").rejected == {"checksum": 2}


def test_rm3100_with_a_unit_does_not_guess():
    assert field(parse(b'{"x":14,"y":1,"z":49}', "rm3100", unit="nT")).tolist() == [[14, 1, 49]]


def test_mavlink_puts_position_and_attitude_on_the_reading():
    samples = parse(position(430_500_000, 58_500_000) + ATTITUDE + SCALED_IMU, "mavlink")
    row = {name: column[0] for name, column in samples.columns.items()}
    assert [row[name] for name in ("lat", "lon", "alt", "speed", "course")] == [
        43.05,
        5.85,
        5,
        3,
        270,
    ]
    assert np.radians([row["roll"], row["pitch"], row["yaw"]]) == pytest.approx([0.5, -0.25, 1])


def test_mavlink_attitude_is_carried_to_the_reading_by_the_body_rates():
    angles, rates = (0.5, -0.25, 1.0), np.array([0.3, -0.2, 0.4])
    attitude = mavlink_frame(30, 39, struct.pack("<I6f", 980, *angles, *rates))
    samples = parse(attitude + SCALED_IMU, "mavlink")
    turned = Rotation.from_euler("xyz", angles) * Rotation.from_rotvec(0.02 * rates)
    found = [samples.columns[name][0] for name in ("roll", "pitch", "yaw")]
    assert found == pytest.approx(turned.as_euler("xyz", degrees=True), abs=0.005)


def test_mavlink_without_a_fix_gives_no_position():
    samples = parse(position(0, 0) + SCALED_IMU, "mavlink")
    assert ("lat" in samples.columns, samples.rejected) == (False, {"no_fix": 1})


def test_mavlink_takes_its_date_from_system_time():
    clock = mavlink_frame(2, 137, struct.pack("<QI", 1_700_000_000_000_000, 500))
    assert parse(clock + SCALED_IMU, "mavlink").columns["time"].tolist() == [1_700_000_000.5]


def test_mavlink_stays_with_one_compass_of_one_vehicle():
    second_compass = mavlink_frame(116, 76, struct.pack("<I9h", 1000, *[0] * 6, 9, 9, 9))
    data = SCALED_IMU + second_compass + scaled_imu(0, (7, 7, 7), system=2) + SCALED_IMU
    assert parse(data, "mavlink").columns["bx"].tolist() == [20_000, 20_000]
    assert parse(data, "mavlink", message="SCALED_IMU2").columns["bx"].tolist() == [900]


def test_mavlink_as_navigation_gives_a_row_for_each_position_and_attitude():
    parser = create_parser(FormatSettings(format="mavlink"), navigation=True)
    samples = parser.feed(position(1, 1) + SCALED_IMU + ATTITUDE)
    assert samples.columns["uptime"].tolist() == [0.99, 1.0]
    assert "bx" not in samples.columns


def test_mavlink_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymavlink.dialects.v20", None)
    with pytest.raises(InputError, match=r"magwatch\[mavlink\]"):
        parse(b"", "mavlink")
