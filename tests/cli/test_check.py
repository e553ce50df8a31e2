import re
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

from magwatch.cli import main
from tests.support.terminal import Terminal
from tests.support.wire_formats import g882_line, sentence

SENSOR = '[[sensors]]\nid = "tail"\nspeed_mps = 90\nrange_m = [150, 900]\n'


def check(tmp_path, text, *flags):
    (tmp_path / "watch.toml").write_text(SENSOR + text)
    return CliRunner().invoke(main, ["check", str(tmp_path / "watch.toml"), *flags])


def serial(key, path, format):
    return f'{key} = {{ type = "serial", port = "{path}", format = "{format}" }}\n'


@contextmanager
def instrument(path, line):
    """Repeats ``line`` at up to 50 Hz."""
    stop = threading.Event()
    with Terminal(path) as terminal:

        def send():
            while not stop.wait(0.02):
                terminal.write(line)

        sender = threading.Thread(target=send)
        sender.start()
        try:
            yield
        finally:
            stop.set()
            sender.join()


def test_valid_config_is_summarised_without_opening_its_port(tmp_path):
    result = check(tmp_path, serial("source", tmp_path / "absent", "g882"))
    assert result.exit_code == 0
    assert f"tail: scalar, mode scalar\n  sensor: serial {tmp_path}/absent, g882" in result.stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('source = { type = "tcp", port = 1, format = "g883" }', "format"),
        ('source = { type = "file", path = "absent.csv" }', "absent.csv: there is no such file"),
        ('source = { type = "tcp", port = 1, format = "vn100" }', "set rate_hz"),
        ('source = { type = "tcp", port = 1, format = "nmea" }', "under navigation"),
        ("", "give source"),
    ],
)
def test_bad_config_exits_2_naming_the_file_and_the_cause(tmp_path, text, words):
    result = check(tmp_path, text)
    assert result.exit_code == 2
    assert re.search(rf"watch.toml.*sensors\[0\].*{words}", result.stderr)


def test_listen_measures_rate_field_noise_and_rejects(tmp_path):
    field_nt = np.random.default_rng(0).normal(48_000, 0.2, 5000)
    rows = [f"{1.7e9 + row / 20},{value}" for row, value in enumerate(field_nt)]
    (tmp_path / "a.csv").write_text("\n".join(["time,f", *rows[:9], "1,x", *rows[9:]]))
    output = check(tmp_path, 'source = { type = "file", path = "a.csv" }', "--listen").stdout
    for fact in ("rate +20 Hz", "field +(48000|47999.99)", "noise +0.2 nT", "1 malformed", "OK"):
        assert re.search(fact, output), output


def test_listen_names_the_cause_for_each_source(tmp_path):
    text = "rate_hz = 1\nkind = 'triaxial'\n" + serial("source", tmp_path / "mag", "g882")
    text += serial("navigation", tmp_path / "gps", "nmea")
    text += serial("reference", tmp_path / "base", "gsm19")
    with (
        instrument(tmp_path / "mag", g882_line(48_000) * 5),
        instrument(tmp_path / "gps", sentence("GPGGA,,,,,,0,00,,,M,,M,,")),
        instrument(tmp_path / "base", b"\xf8\x80x\x00\xfe"),
    ):
        result = check(tmp_path, text, "--listen", "--seconds", "3")
    assert result.exit_code == 0
    for cause in (
        "but rate_hz is 1",
        "stuck",
        "no fix",
        "baud rate",
        "needs bx, by, bz but gets f",
    ):
        assert cause in result.stdout, result.stdout


def test_listen_names_a_wrong_unit_and_a_silent_port(tmp_path):
    (tmp_path / "a.csv").write_text("time,f\n" + "".join(f"{t},0.48{t}\n" for t in range(10, 40)))
    text = 'source = { type = "file", path = "a.csv" }\n' + SENSOR.replace("tail", "nose")
    with Terminal(tmp_path / "tty"):
        text += serial("source", tmp_path / "tty", "seaspy")
        output = check(tmp_path, text, "--listen", "--seconds", "2").stdout
    assert 'unit = "gauss"' in output
    assert "open but silent" in output


@pytest.mark.parametrize(("key", "warned"), [("", True), ("rate_hz = 10\n", False)])
def test_the_warm_up_is_stated_and_a_g882_without_a_rate_is_caught(tmp_path, key, warned):
    output = check(tmp_path, key + serial("source", tmp_path / "absent", "g882")).stdout
    assert "warm-up: 4.3 min" in output
    assert ("WARNING" in output and "set rate_hz" in output) == warned


def test_listening_to_a_g882_without_a_rate_asks_for_one(tmp_path):
    with instrument(tmp_path / "tty", g882_line(48_000)):
        source = serial("source", tmp_path / "tty", "g882")
        output = check(tmp_path, source, "--listen", "--seconds", "0.7").stdout
    assert re.search("PROBLEM: .*set rate_hz", output)
