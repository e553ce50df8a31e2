import asyncio
import gc
import time
from pathlib import Path

import numpy as np
import pytest

from magwatch_adapters.source import SourcePool
from tests.support.feeds import reading
from tests.support.terminal import Terminal
from tests.support.waiting import until
from tests.support.wire_formats import INSTRUMENTS, g882_line, sentence

FIX = sentence("GPRMC,120000,A,4303.000,N,00551.000,E,0.0,90.0,280507,,")


@pytest.fixture
def terminal(tmp_path):
    with Terminal(tmp_path / "tty") as terminal:
        yield terminal


def serial(terminal, format="g882", **options):
    return {"type": "serial", "port": str(terminal.path), "format": format, **options}


def open_resources():
    gc.collect()
    return len(list(Path("/dev/fd").iterdir())), len(asyncio.all_tasks())


@pytest.mark.parametrize("name", INSTRUMENTS)
async def test_every_format_arrives_with_rising_times(terminal, name):
    instrument = INSTRUMENTS[name]
    async with reading(serial(terminal, name, **instrument.settings), rate_hz=10) as reader:
        await reader.connected()
        terminal.write(b"\n" * (name == "pattern") + instrument.stream)
        samples = await reader.at_least(len(instrument.values))
    assert samples.columns[instrument.column] == pytest.approx(instrument.values, abs=1e-3)
    assert (np.diff(samples.columns["time"]) > 0).all()


async def test_burst_is_dated_back_from_its_arrival_at_the_sample_rate(terminal):
    async with reading(serial(terminal), rate_hz=10) as reader:
        await reader.connected()
        sent_s = time.time()
        terminal.write(g882_line(48_000) * 20 + b"noise\r\n")
        samples = await reader.at_least(20)
    assert sent_s <= samples.columns["time"][-1] + 1e-3 <= time.time()
    assert np.diff(samples.columns["time"]) == pytest.approx(0.1, abs=1e-5)
    assert samples.rejected == {"malformed": 1}


async def test_port_absent_at_first_then_lost_100_times_resumes_and_leaks_nothing(
    tmp_path, terminal
):
    flaky = Terminal(tmp_path / "usb")
    async with (
        reading(serial(flaky, "json")) as reader,
        reading(serial(terminal, "json")) as other,
    ):
        await reader.problem("there is no such port")
        await other.connected()
        for cycle in range(1, 102):
            with flaky:
                await reader.connected()
                for port in (flaky, terminal):
                    port.write(b'{"time": %d, "f": 48000}\n' % cycle)
                await reader.at_least(cycle)
                if cycle == 2:
                    at_first = open_resources()
                if cycle == 101:
                    assert open_resources() == at_first
            await until(lambda: not reader.feed.links[0].connected)
        await other.at_least(101)
        assert [each.feed.links[0].reconnects for each in (reader, other)] == [100, 0]


async def test_open_but_silent_port_is_reported_within_seconds(terminal):
    async with reading(serial(terminal), rate_hz=10) as reader:
        await reader.connected()
        assert reader.feed.problem is None
        async with asyncio.timeout(10):
            await reader.problem("open but silent")
        terminal.write(g882_line(48_000))
        await until(lambda: reader.feed.problem is None)


async def test_port_held_by_another_reader_says_so(terminal):
    async with reading(serial(terminal), rate_hz=10) as first:
        await first.connected()
        async with reading(serial(terminal), rate_hz=10) as second:
            await second.problem("another program has it open")


async def test_ordinary_file_as_a_port_is_reported_and_closed_again(tmp_path):
    (tmp_path / "file").touch()
    before = open_resources()
    async with reading(serial(Terminal(tmp_path / "file")), rate_hz=10) as reader:
        await reader.problem("not a serial port")
    await until(lambda: open_resources() == before)


async def test_start_commands_are_sent_in_order_on_every_connection(terminal):
    async with reading(serial(terminal, "gsm90", start_commands=["S\r", "R\r"])):
        for _ in range(2):
            heard = bytearray()
            await until(lambda heard=heard: heard.extend(terminal.read()) or heard == b"S\rR\r")
            terminal.unplug()
            terminal.plug()


async def test_two_sensors_share_one_gps_port(tmp_path, terminal):
    options = {"rate_hz": 10, "pool": SourcePool(), "navigation": serial(terminal, "nmea")}
    with Terminal(tmp_path / "a") as port, Terminal(tmp_path / "b") as starboard:
        async with (
            reading(serial(port), **options) as first,
            reading(serial(starboard), **options) as second,
        ):
            await first.connected()
            await second.connected()
            while not all(
                np.isfinite(each.samples.column("lat")).any() for each in (first, second)
            ):
                terminal.write(FIX)
                port.write(g882_line(48_000))
                starboard.write(g882_line(48_000))
                await first.at_least(first.rows + 1)
    assert np.nanmax(second.samples.columns["lat"]) == 43.05
