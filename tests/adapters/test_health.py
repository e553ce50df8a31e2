import numpy as np
import pytest

from magwatch_adapters.formats.registry import create_parser
from magwatch_adapters.health import Health
from magwatch_adapters.settings import SerialSource
from tests.support.wire_formats import g882_line, sentence

GOOD = g882_line(48_000)
NO_FIX = sentence("GPGGA,,,,,,0,00,,,M,,M,,")


def problem_after(pieces, interval_s=0.1, rate_hz=10, format="g882", silence_s=0.0):
    settings = SerialSource(type="serial", port="tty", format=format)
    health, parser = Health(settings, rate_hz), create_parser(settings)
    health.note_connection(0.0)
    for count, piece in enumerate(pieces, 1):
        health.note_bytes([piece], count * interval_s)
        health.note_records(parser.feed(piece), count * interval_s)
    return health.problem(len(pieces) * interval_s + silence_s)


@pytest.mark.parametrize(
    ("pieces", "words"),
    [
        ([np.random.default_rng(n).bytes(20) for n in range(50)], "baud rate (9600)"),
        ([b"!292132371@99\r\n"] * 50, 'look like format = "qtfm1"'),
        ([b"hello\r\n"] * 50, "it sends 'hello'"),
        ([GOOD, b"$ 48\r\n"] * 50, "many records are refused"),
        ([GOOD + GOOD] * 300, "arrive at 20 Hz, but rate_hz is 10"),
        ([g882_line(99_999)] * 50, "fill values"),
        ([GOOD + NO_FIX] * 50, "no fix"),
    ],
)
def test_fault_is_named(pieces, words):
    assert words in problem_after(pieces)


@pytest.mark.parametrize(
    "pieces",
    [
        [GOOD] * 400,
        [b"895.131\r\n", GOOD],
        [GOOD * 3000] + [GOOD] * 150,
        [b"\xff\n"] * 50 + [GOOD] * 300,
        [GOOD + NO_FIX] * 50 + [GOOD] * 150,
    ],
)
def test_sound_or_recovered_source_has_no_problem(pieces):
    assert problem_after(pieces) is None


def test_receiver_that_sends_many_sentences_every_five_seconds_is_not_silent():
    burst = [sentence("HEHDT,218.53,T")] * 5
    settings = SerialSource(type="serial", port="tty", format="nmea")
    health, parser = Health(settings, None), create_parser(settings)
    health.note_connection(0.0)
    for count, piece in enumerate(burst * 4):
        now_s = 5 * (count // 5) + 0.01 * count
        health.note_bytes([piece], now_s)
        health.note_records(parser.feed(piece), now_s)
    assert health.problem(now_s + 4.9) is None


def test_slow_instrument_is_silent_only_after_three_of_its_intervals():
    slow = {"pieces": [b"115014.0 48484.12 99\n"] * 5, "interval_s": 10, "format": "gsm19"}
    assert problem_after(**slow, rate_hz=None, silence_s=25) is None
    assert "silent" in problem_after(**slow, rate_hz=None, silence_s=35)


def test_positions_that_stop_on_the_sensors_own_wire_are_missed():
    second = [GOOD + sentence("GPGLL,5006.000,N,00412.000,W")] + [GOOD] * 9
    assert problem_after(second * 5 + [GOOD] * 15) is None
    assert "positions have stopped" in problem_after(second * 5 + [GOOD] * 30)
