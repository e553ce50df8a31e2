import numpy as np
import pytest

from magwatch_adapters.timing.recorded import RecordedTime
from tests.support.wire_formats import parse


def utc(text):
    return np.datetime64(text, "ms").astype(float) / 1e3


@pytest.mark.parametrize(
    ("format", "line", "expected"),
    [
        ("g882", b"$ 49895.131,1249", {"f": 49895.131, "signal": 1249}),
        ("g882", b"$ 54369.127,1234,5678,0000", {"analog2": 5678, "analog3": 0}),
        ("g882", b"$100078.835", {"f": 100078.835}),
        ("g882", b"# 49895.131,1249", {"f": 49895.131}),
        ("g882", b"$ 49895.131,1249,H10M15S02_50", {"time_of_day": 36902.5}),
        ("g882", b"$ 49895.131,1249,D002H00M00S01_00", {"time_of_year": 86401}),
        ("g882", b"$ 49895.131,1249,S01", {"f": 49895.131, "sequence": 0}),
        (
            "g882",
            b"$ 49895.131,1249,0917,100097.402,1302,0921, 49899.000",
            {"f1": 49895.131, "f2": 100097.402, "f3": 49899, "signal2": 1302, "analog2_2": 921},
        ),
        ("g882", b"A4989513100B1249000000", {"f": 49895.131, "signal": 1249}),
        ("g882", b"A0007883500", {"f": 100078.835}),
        ("g882", b"1970-01-02T00:00:00.5Z $ 49895.131", {"time": 86400.5}),
        (
            "g882-bcd",
            bytes.fromhex("24 54 36 91 27 12 34 56 78 00 00 2A"),
            {"f": 54369.127, "analog1": 1234, "analog2": 5678},
        ),
        ("g882-bcd", bytes.fromhex("24 00 07 88 35 2A"), {"f": 100078.835}),
        ("g882-excess3", bytes.fromhex("24 87 69 C4 5A 2A"), {"f": 54369.127}),
        (
            "seaspy",
            b"*26.134/10:15:03.0 F:048231.902 S:131 D:+041.1m L0 0500ms Q:99 P",
            {"time": utc("2026-05-14T10:15:03"), "f": 48231.902, "depth": 41.1, "quality": 99},
        ),
        (
            "seaspy",
            b"*24.366/23:59:59.5 F:048231.902 S:131 A:012.5m L:1 0500ms_Q:87 !!!!",
            {"time": utc("2024-12-31T23:59:59.5"), "altimeter": 12.5, "leak": 1, "quality": 87},
        ),
        ("seaspy", b"$ 48231.42 135 0412", {"f": 48231.42, "signal": 135, "depth": 41.2}),
        ("gsm19", b"115014.0  48484.12 99", {"time_of_day": 42614, "f": 48484.12}),
        ("gsm19", b"410000.0  48484.12", {"time_of_day": 17 * 3600}),
        ("gsm19", b"/ID 1 file 01survey.b 02VIII12\n000001.0 48484.12 99", {"time": 1343865601}),
        ("gsm90", b"04-22-2015 142244  48464.53 99", {"time": utc("2015-04-22T14:22:44")}),
        (
            "gsm19",
            b"047.9263435  015.8653717  001089  48382.35  0012.61 99  000000.00 07 115950.0  4.00  39.00",  # noqa: E501
            {"lat": 47.9263435, "lon": 15.8653717, "f": 48382.35, "time_of_day": 43190},
        ),
        ("qtfm1", b"*5\n#ready\n!292132371@99^17", {"f": 48613.0368, "signal": 99}),
        (
            "qtfm2",
            b"!52926.706_Y53998.412=@394>86341532s139v107",
            {"f": 52926.706, "by": 53998.412, "uptime": 86341.532, "signal": 139},
        ),
    ],
)
def test_line_is_read_as_its_layout_says(format, line, expected):
    samples = parse(line, format)
    assert (len(samples), samples.rejected) == (1, {})
    assert {name: samples.columns[name][0] for name in expected} == pytest.approx(
        expected, abs=1e-4, rel=0
    )


@pytest.mark.parametrize(
    ("format", "line", "reason"),
    [
        ("g882", b"$ 4985.131,1249", "malformed"),
        ("g882", b"$ 49895.131,12", "malformed"),
        ("g882", b"$ 49895.131,H25M00S00_00", "malformed"),
        ("g882", b"$ 00000.000,0010", "fill_value"),
        ("g882", b"$ 99999.000,0010", "fill_value"),
        ("seaspy", b"*26.134/10:15:03.0 F:000000.000 S:002", "fill_value"),
        ("gsm19", b"115014.0  48484.12 90", "invalid"),
        ("qtfm1", b"!52926.706_", "malformed"),
        ("qtfm2", b"!292132371@99", "malformed"),
        ("qtfm2", b"!52926.711*Z-1203.550?@396>86341536s004v001", "invalid"),
    ],
)
def test_unusable_reading_is_counted_and_withheld(format, line, reason):
    samples = parse(line, format)
    assert (len(samples), samples.rejected) == (0, {reason: 1})


def test_g882_command_echoes_are_no_fault():
    samples = parse(b"C0010\r\n$ 49895.131\r\nA1100\r\nOA\r\n$ 49895.132\r\n", "g882")
    assert (len(samples), samples.rejected) == (2, {})


def test_g882_depth_follows_the_calibration_of_the_fish():
    calibration = {"gain": {"depth": 0.0112}, "offset": {"depth": -1.2522}}
    lines = b"$ 49895.131,1249,0112\r\n$ 49895.131,1249,0917\r\n"
    samples = parse(lines, "g882", columns={"depth": "analog2"}, **calibration)
    assert samples.columns["depth"] == pytest.approx([0, 9], abs=0.02)


def test_g882_in_a_dead_zone_leaves_a_gap_of_the_right_length():
    lines = b"$ 49895.131,1249\n$ 31234.567,0040\n$ 71234.567,0035\n$ 49895.140,1249\n"
    samples = parse(lines, "g882", min_signal=400)
    assert samples.rejected == {"weak_signal": 2}
    assert RecordedTime(10).stamp(samples).columns["time"] == pytest.approx([0, 0.3])


def test_a_gsm_header_s_zone_holds_for_lines_with_a_date_of_their_own():
    samples = parse(b"/UTC+02\n04-22-2015 142244  48464.53 99\n", "gsm90")
    assert samples.columns["time"] == [utc("2015-04-22T12:22:44")]


def test_qtfm2_vector_takes_three_lines_and_drops_an_invalid_component():
    samples = parse(b"!500.0_X1.0=\n!500.0_Y2.0=\n!500.0_Z-3.0=\n!500.0_X9.0?\n", "qtfm2")
    vector = np.column_stack([samples.columns[axis] for axis in ("bx", "by", "bz")])
    nan = np.nan
    np.testing.assert_array_equal(vector, [[1, nan, nan], [1, 2, nan], [1, 2, -3], [nan, 2, -3]])
