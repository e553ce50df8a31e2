"""What holds for every parser, whatever its layout."""

import time
import tracemalloc
from itertools import pairwise
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from magwatch_adapters.formats.parser import MAX_PAYLOAD_BYTES
from magwatch_adapters.formats.recognition import recognise
from magwatch_adapters.formats.registry import BINARY_FORMATS, create_parser
from magwatch_adapters.formats.settings import FormatName, FormatSettings
from tests.support.wire_formats import FRAMES, INSTRUMENTS, assert_same_rows, parse, sentence

every_format = pytest.mark.parametrize("name", INSTRUMENTS)
FIX = sentence("GPRMC,120000,A,4303.000,N,00551.000,E,10.0,90.0,280526,,")


def read(name, data):
    return parse(data, name, **(INSTRUMENTS[name].settings if name != "nmea" else {}))


def readings(name, data):
    return read(name, data).column(INSTRUMENTS[name].column)


def test_every_format_but_nmea_has_an_instrument_here():
    assert set(get_args(FormatName)) - set(INSTRUMENTS) == {"nmea"}


@every_format
def test_whole_stream_gives_the_values_sent(name):
    samples = read(name, INSTRUMENTS[name].stream)
    np.testing.assert_allclose(
        samples.columns[INSTRUMENTS[name].column], INSTRUMENTS[name].values, atol=1e-3, rtol=0
    )
    assert not samples.rejected


@every_format
def test_byte_by_byte_gives_the_same_as_whole(name):
    stream = INSTRUMENTS[name].stream
    samples = read(name, [bytes([byte]) for byte in stream])
    assert_same_rows(samples, read(name, stream))
    assert not samples.rejected


@every_format
def test_starting_at_any_byte_of_a_frame_invents_no_reading(name):
    instrument = INSTRUMENTS[name]
    whole = readings(name, instrument.stream)
    frames = b"".join(instrument.frames)
    for start in range(1, 3 * len(instrument.frames[0])):
        values = readings(name, instrument.header + frames[start:])
        assert len(values) >= FRAMES - 3
        np.testing.assert_array_equal(values, whole[-len(values) :], err_msg=f"from byte {start}")


@every_format
@settings(max_examples=25)
@given(stray=st.binary(min_size=1, max_size=60), place=st.integers(0, 40))
def test_stray_bytes_cost_only_the_frames_beside_them(name, stray, place):
    instrument = INSTRUMENTS[name]
    at = len(instrument.header + b"".join(instrument.frames[:10])) + place
    values = readings(name, instrument.stream[:at] + stray + instrument.stream[at:])
    whole = readings(name, instrument.stream)
    np.testing.assert_array_equal(values[:10], whole[:10])
    np.testing.assert_array_equal(values[-20:], whole[-20:])
    assert len(values) >= FRAMES - 3


@pytest.mark.parametrize("name", get_args(FormatName))
@settings(max_examples=40)
@given(data=st.data())
def test_damaged_stream_never_raises_and_is_read_alike_however_cut(name, data):
    frames = [FIX] * 8 if name == "nmea" else [*INSTRUMENTS[name].frames[:8], FIX]
    header = b"" if name == "nmea" else INSTRUMENTS[name].header
    stream = bytearray(header + b"".join(frames) * 2)
    junk = st.binary(max_size=20) | st.text('0123456789.,-+e$*!"[]{}: \r\n').map(str.encode)
    places = st.integers(0, len(stream))
    for at, lost, added in data.draw(st.lists(st.tuples(places, st.integers(0, 5), junk))):
        stream[at : at + lost] = added
    cuts = sorted([0, *data.draw(st.lists(places)), max(len(stream), 10**4)])

    whole = read(name, bytes(stream))
    pieces = read(name, [bytes(stream[start:end]) for start, end in pairwise(cuts)])
    assert_same_rows(pieces, whole)
    assert pieces.rejected == whole.rejected


@every_format
def test_endless_frame_is_refused_quickly_in_bounded_memory(name):
    instrument = INSTRUMENTS[name]
    parser = create_parser(FormatSettings(format=name, **instrument.settings))
    chunk = b"7" * 2**16
    tracemalloc.start()
    started_s = time.process_time()
    refused = sum(parser.feed(chunk).rejected.get("too_long", 0) for _ in range(400))
    elapsed_s, (held_bytes, _) = time.process_time() - started_s, tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert elapsed_s < 2
    assert held_bytes < 2**20
    assert refused == (name not in BINARY_FORMATS)
    assert len(parser.feed(b"\n" + instrument.stream)) >= FRAMES - 1


@every_format
def test_messages_are_read_like_a_stream_and_an_oversized_one_is_refused(name):
    instrument = INSTRUMENTS[name]
    parser = create_parser(FormatSettings(format=name, **instrument.settings))
    frames = instrument.frames
    if name not in BINARY_FORMATS:
        frames = [frame.rstrip(b"\r\n") for frame in frames]
    header = [instrument.header] if instrument.header else []
    samples = parser.feed_messages([*header, bytes(MAX_PAYLOAD_BYTES + 1), *frames])
    assert_same_rows(samples, read(name, instrument.stream))
    assert samples.rejected == {"too_long": 1}


@pytest.mark.parametrize("name", sorted(set(INSTRUMENTS) - set(BINARY_FORMATS)))
def test_fix_on_the_same_wire_lands_on_the_next_sample(name):
    instrument = INSTRUMENTS[name]
    frames = instrument.frames
    samples = read(name, b"".join([instrument.header, *frames[:5], FIX, *frames[5:]]))
    assert (len(samples), samples.rejected) == (FRAMES, {})
    assert np.flatnonzero(np.isfinite(samples.columns["lat"])).tolist() == [5]
    assert (samples.columns["lat"][5], samples.columns["course"][5]) == (43.05, 90)


@pytest.mark.parametrize("name", sorted(set(INSTRUMENTS) - set(BINARY_FORMATS)))
def test_line_cut_short_by_a_lost_link_is_refused(name):
    instrument = INSTRUMENTS[name]
    parser = create_parser(FormatSettings(format=name, **instrument.settings))
    parser.feed(instrument.stream + instrument.frames[0][:-4])
    assert parser.interrupt().rejected == {"malformed": 1}
    assert len(parser.feed(instrument.frames[1])) == 1


@every_format
def test_recognise_names_the_format_of_a_log(name):
    expected = {"csv": None, "iaga2002": None, "pattern": None, "gsm90": "gsm19"}.get(name, name)
    assert recognise(INSTRUMENTS[name].stream) == expected


@pytest.mark.parametrize("data", [b"", b"48231\r\n" * 99, np.random.default_rng(1).bytes(20_000)])
def test_recognise_gives_none_for_other_bytes(data):
    assert recognise(data) is None
