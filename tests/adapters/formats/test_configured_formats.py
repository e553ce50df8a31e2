"""JSON, MARTAS, patterns, and the corrections that any format can be given."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from magwatch_adapters.formats.registry import create_parser
from magwatch_adapters.formats.settings import FormatSettings
from tests.support.wire_formats import parse

ROWS = {"time": [1700000000.0, 1700000000.5], "f": [48000.5, 48001.0]}


def table(samples):
    return {name: column.tolist() for name, column in samples.columns.items() if name != "sequence"}


def messages(*payloads, **options):
    return create_parser(FormatSettings(format="json", **options)).feed_messages(payloads)


@pytest.mark.parametrize(
    "payload",
    [
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2),
        '[{"time": 1700000000, "f": 48000.5}, {"f": 48001, "time": 1700000000.5, "note": "x"}]',
        '{"time": 1700000000000, "f": 48000.5}\n{"Time": "1700000000.5", "F": "48001"}\n',
        '\ufeff{"time": ["2023-11-14T22:13:20Z", "2023-11-14T23:13:20.5+01:00"], "f": [48000.5, 48001]}',  # noqa: E501
    ],
)
def test_json_payload_shapes_give_the_same_samples(payload):
    samples = messages(payload.encode())
    assert (table(samples), samples.rejected) == (ROWS, {})


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"42",
        b"{}",
        b'{"x": 1}',
        b'{"time": 1, "f": true}',
        b'{"time": 1, "f": "high"}',
        b'{"time": 1, "f": 1e999}',
        b'{"time": 1, "f": {"a": 1}}',
        b'{"time": "noon", "f": 1}',
        b'{"time": [1, 2], "f": [1]}',
        b'{"time": 1, "f": [1, 2]}',
        b'{"time": 1, "f": 1' + b"0" * 400 + b"}",
        b"[" * 100_000,
    ],
    ids=lambda payload: payload[:30].decode(),
)
def test_bad_json_message_is_counted_and_spares_its_neighbours(payload):
    samples = messages(b'{"time": 1, "f": 5}', payload, b'{"time": 3, "f": 6}')
    assert (table(samples), samples.rejected) == ({"time": [1, 3], "f": [5, 6]}, {"malformed": 1})


@settings(max_examples=50)
@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
        lambda inner: (
            st.lists(inner, max_size=4)
            | st.dictionaries(
                st.sampled_from(["time", "f", "bx", "lat", "lon", "valid", "m"]), inner
            )
        ),
        max_leaves=12,
    )
)
def test_any_json_document_gives_columns_of_one_length(document):
    samples = messages(json.dumps(document).encode(), columns={"by": "m.0"}, gain=1e300)
    assert {column.shape for column in samples.columns.values()} <= {(len(samples),)}


def test_json_keys_can_be_nested_and_renamed():
    columns = {"time": "t", "bx": "mag.0", "by": "mag.1", "bz": "more.z"}
    samples = messages(b'{"t": 5, "mag": [1, 2], "more": {"z": 3}}', columns=columns, unit="uT")
    assert table(samples) == {"time": [5], "bx": [1000], "by": [2000], "bz": [3000]}


def test_unit_then_axes_then_gain_then_offset():
    samples = parse(
        b"0.1|0.2|0.4|x\n",
        "csv",
        delimiter="|",
        columns=["bx", "by", "bz", ""],
        unit="gauss",
        axis_order=["y", "-x", "z"],
        gain={"bx": 2},
        offset=5,
    )
    assert table(samples) == {"bx": [40_005], "by": [-9_995], "bz": [40_005]}


def test_fill_values_are_caught_before_the_unit_disguises_them():
    samples = messages(b'{"f": [48.5, 99999, -1, 48.5]}', unit="uT", fill_values=[-1])
    assert (table(samples), samples.rejected) == ({"f": [48_500] * 2}, {"fill_value": 2})


def test_fill_value_in_the_reference_keeps_the_sensors_reading():
    samples = messages(b'{"f": 48000, "ref_f": 99999}')
    np.testing.assert_equal(table(samples), {"f": [48000], "ref_f": [np.nan]})


def test_zeros_between_fixes_are_no_position_but_the_equator_is():
    samples = messages(b'{"f": [1, 1, 1], "lat": [56.8, 0, 0], "lon": [24.1, 0, 24.1]}')
    np.testing.assert_array_equal(samples.columns["lat"], [56.8, np.nan, 0])


def test_pattern_reads_a_potassium_log_with_its_lock_flag():
    pattern = r"^(?P<date>\S+) (?P<time>\S+) (?P<f>[\d,]+) (?P<valid>[01])"
    lines = b"01/02/1970 00:00:01.5 049002,1273 1 3.4\n01/02/1970 00:00:02 012345,6 0 3.4\nhello\n"
    samples = parse(lines, "pattern", pattern=pattern, date_order="mdy")
    assert table(samples) == {"time": [86401.5], "f": [49002.1273]}
    assert samples.rejected == {"invalid": 1, "malformed": 1}


def test_loose_layout_on_a_port_opened_mid_line_skips_that_line():
    parser = create_parser(FormatSettings(format="csv", columns=["f"]))
    parser.start_mid_line()
    assert (len(parser.feed(b"23")), table(parser.feed(b"1.5\n48231.5\n"))) == (0, {"f": [48231.5]})


def test_martas_holds_data_until_the_layout_comes():
    data = b"1970,1,1,0,0,1,200000,48464541;1970,1,1,0,0,1,300000,88888000\n"
    samples = parse([data, b"# MagPyBin G823_1_0001 [f] [f] [nT] [1000] 6hLL 20\n"], "martas")
    assert table(samples) == {"time": [1.2], "f": [48464.541]}
    assert samples.rejected == {"fill_value": 1}


def test_martas_without_a_layout_holds_a_bounded_number():
    assert parse(b"1970,1,1,0,0,1,0,5\n" * 1500, "martas").rejected == {"no_layout": 500}


@pytest.mark.parametrize(
    ("meta", "values", "expected"),
    [
        ("LEMI025_1_1 [t1,x] [T,X] [degC,nT] [100,0.001]", "2500,21.5", {"bx": [21_500]}),
        ("GP20S3_1_1 [sectime,y] [t,B] [none,pT] [1,1]", "1,2,3,4,5,6,7,48e6", {"f2": [48_000]}),
    ],
)
def test_martas_applies_divisors_and_units(meta, values, expected):
    data = f"# MagPyBin {meta} 6hL 20\n1970,1,1,0,0,1,0,{values}\n".encode()
    assert table(parse(data, "martas")) == {"time": [1], **expected}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"format": "pattern"}, "needs a pattern"),
        ({"format": "pattern", "pattern": "("}, "not a regular expression"),
        ({"format": "pattern", "pattern": r"\d+"}, "name each column"),
        ({"format": "g882", "unit": "pT"}, "fixes its own unit"),
        ({"format": "json", "columns": ["f"]}, "by position only"),
        ({"format": "json", "delimiter": ";"}, 'needs format = "csv"'),
        ({"format": "mavlink", "unit": "mgauss"}, "fixes its own unit"),
        ({"format": "csv", "axis_order": ["x", "-x", "z"]}, "each of x, y and z"),
        ({"format": "csv", "gain": 0}, "gain of 0"),
    ],
)
def test_contradictory_settings_are_refused_with_the_cause(options, words):
    with pytest.raises(ValidationError, match=words):
        FormatSettings(**options)
