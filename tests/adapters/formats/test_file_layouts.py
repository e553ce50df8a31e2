import math
import time

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.geosoft import GeosoftParser
from magwatch_adapters.formats.iaga2002 import Iaga2002Parser
from magwatch_adapters.formats.lemi424 import Lemi424Parser
from magwatch_adapters.formats.magarrow import MagArrowParser
from magwatch_adapters.formats.magdrone import MagDroneParser
from tests.support import tables
from tests.support.tables import START_S, assert_same, parse

FILES = {
    DelimitedParser: tables.csv_text().encode(),
    Iaga2002Parser: tables.iaga_text().encode(),
    MagArrowParser: tables.magarrow_text().encode(),
    MagDroneParser: tables.magdrone_text().encode(),
    Lemi424Parser: tables.lemi_text().encode(),
    GeosoftParser: tables.geosoft_text().encode(),
}
TIMES = (START_S + np.arange(80)).tolist()
each_parser = pytest.mark.parametrize("parser", FILES)


def row(samples, index):
    return {name: column[index] for name, column in samples.columns.items() if name != "time"}


def start_of_row(data, count_from_end):
    return len(b"".join(data.splitlines(keepends=True)[:-count_from_end]))


@each_parser
def test_whole_and_byte_by_byte_give_every_row(parser):
    data = FILES[parser]
    whole = parse(parser(), data)
    assert (whole.columns["time"].tolist(), whole.rejected) == (TIMES, {})
    assert_same(parse(parser(), data, range(len(data))), whole)


@each_parser
@settings(max_examples=25)
@given(cuts=st.lists(st.integers(0, 2500), max_size=6))
def test_any_cutting_gives_the_same_samples(parser, cuts):
    assert_same(parse(parser(), FILES[parser], cuts), parse(parser(), FILES[parser]))


@each_parser
@settings(max_examples=25)
@given(skipped=st.integers(1, 30))
def test_joining_in_the_middle_of_a_row_gives_all_after_the_next_header(parser, skipped):
    data = FILES[parser]
    samples = parse(parser(), data[start_of_row(data, 1) + skipped :] + data)
    assert samples.columns["time"].tolist() == TIMES


@each_parser
@settings(max_examples=40)
@given(stray=st.binary(max_size=200), into=st.integers(0, 25))
@example(stray=b"b\tt\n", into=0)
def test_stray_bytes_cost_at_most_the_row_they_fall_in(parser, stray, into):
    data = FILES[parser]
    at = start_of_row(data, 30) + into
    times = parse(parser(), data[:at] + stray + data[at:]).columns["time"].tolist()
    assert (times[:50], times[-29:]) == (TIMES[:50], TIMES[51:])


@each_parser
@settings(max_examples=60)
@given(noise=st.binary() | st.text('0123456789.,;:-/ \t\n"#*etimfDATE').map(str.encode))
def test_arbitrary_bytes_never_raise_or_give_ragged_columns(parser, noise):
    samples = parse(parser(), noise + b"\n" + FILES[parser] + noise)
    assert {len(column) for column in samples.columns.values()} == {len(samples)}


@each_parser
def test_an_endless_line_is_refused_quickly(parser):
    started = time.process_time()
    samples = parse(parser(), b"1," * 4_000_000 + b"\n" + FILES[parser], range(0, 8_000_000, 65536))
    assert time.process_time() - started < 1
    assert (len(samples), samples.rejected) == (80, {"too_long": 1})


X, Y, Z = 20000.0, 3000.0, 47000.0
H, TOTAL = math.hypot(X, Y), math.hypot(X, Y, Z)
D, INCLINATION = 60 * math.degrees(math.atan2(Y, X)), 60 * math.degrees(math.atan2(Z, H))


@pytest.mark.parametrize(
    ("elements", "values", "total"),
    [
        ("XYZF", (X, Y, Z, 51200), 51200),
        ("HEZF", (X, Y, Z, 51200), 51200),
        ("UVWF", (X, Y, Z, 51200), 51200),
        ("HDZF", (H, D, Z, 51200), 51200),
        ("DHZS", (D, H, Z, 51200), 51200),
        ("XYZG", (X, Y, Z, 2.5), TOTAL - 2.5),
        ("HDZG", (H, D, Z, -1), TOTAL + 1),
        ("DHIF", (D, H, INCLINATION, TOTAL), TOTAL),
        ("DIF", (D, INCLINATION, TOTAL), TOTAL),
        ("XYZ", (X, Y, Z), TOTAL),
    ],
)
def test_every_iaga_mode_gives_the_same_field(elements, values, total):
    samples = parse(Iaga2002Parser(), tables.iaga_text(elements, values))
    assert row(samples, 60) == pytest.approx({"bx": X, "by": Y, "bz": Z, "f": total}, abs=0.1)


@pytest.mark.parametrize("fill", [99999, 88888, 99999.9])
def test_an_iaga_fill_value_spoils_only_what_depends_on_it(fill):
    samples = parse(Iaga2002Parser(), tables.iaga_text("HDZF", (H, fill, Z, 51200)))
    expected = {"bx": np.nan, "by": np.nan, "bz": Z, "f": 51200}
    assert row(samples, 0) == pytest.approx(expected, nan_ok=True)
    empty = parse(Iaga2002Parser(), tables.iaga_text("HDZF", [fill] * 4))
    assert (len(empty), empty.rejected) == (0, {"fill_value": 80})


def test_iaga_days_joined_end_to_end_may_change_mode():
    text = tables.iaga_text() + tables.iaga_text("HDZF", (H, D, Z, 51200))
    samples = parse(Iaga2002Parser(), text)
    assert samples.rejected == {}
    assert samples.columns["by"] == pytest.approx([Y] * 160, abs=0.1)


def test_magarrow_gives_metres_a_second_and_holds_the_compass_in_body_axes():
    samples = parse(MagArrowParser(), FILES[MagArrowParser])
    expected = {"f": 52040.125, "bx": 9000, "by": 132, "bz": 55000, "valid": 1, "lat": 56.5}
    expected |= {"lon": 24.25, "alt": 8.5, "course": 252.5, "speed": 18520 / 3600}
    assert row(samples, 40) == pytest.approx(expected)


def test_a_magarrow_with_two_sensors_blanks_the_invalid_one():
    text = (
        "Counter,Date,Time,Mag1Data,Mag1Valid,Mag2Data,Mag2Valid,MagAverage,MagAverageValid\n"
        "1,2023/05/14,10:25:15.000,50001,1,7,0,50001,1\n"
    )
    expected = {"f1": 50001, "f2": np.nan, "f": 50001, "valid": 1}
    assert row(parse(MagArrowParser(), text), 0) == pytest.approx(expected, nan_ok=True)


def test_magdrone_gives_the_first_vector_and_both_totals():
    expected = {"bx": 30000, "by": 0, "bz": 40000, "f": 50000, "f1": 50000, "f2": 50500}
    expected |= {"lat": 56.5, "lon": 24.25, "alt": 7.5}
    assert row(parse(MagDroneParser(), FILES[MagDroneParser]), 0) == expected


def test_lemi_gives_a_position_only_with_a_fix():
    field = {"bx": 23000.5, "by": 238.25, "bz": 41000.5}
    position = {"lat": -34.5, "lon": -107.25, "alt": 2199}
    assert row(parse(Lemi424Parser(), tables.lemi_text()), 0) == field | position
    assert row(parse(Lemi424Parser(), tables.lemi_text(fix=0)), 0) == field


def test_geosoft_follows_a_change_of_date_and_takes_no_line_number_for_a_reading():
    text = "/ Time TMI\n//Date 2023/12/31\nLine 10\n86399 5\n//Date 2024/01/01\nTie 20\n0 *\n"
    samples = parse(GeosoftParser(), text)
    assert samples.columns["time"].tolist() == [1704067199, 1704067200]
    np.testing.assert_array_equal(samples.columns["f"], [5, np.nan])


def test_geosoft_coordinates_are_not_taken_for_a_vector():
    text = "/ X Y Z\nLine 1\n704162 5574591 49002\n"
    assert len(parse(GeosoftParser(), text)) == 0
    assert parse(GeosoftParser({"f": "Z"}), text).columns["f"] == [49002]
