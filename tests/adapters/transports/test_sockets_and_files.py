import asyncio
import json
import socket
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest

from magwatch_adapters.errors import InputError
from magwatch_adapters.joining.live import LARGEST_BLOCK_ROWS, MOST_QUEUED_ROWS
from magwatch_adapters.samples import Samples
from tests.support.broker import free_port
from tests.support.feeds import create_feed, reading
from tests.support.waiting import until


@asynccontextmanager
async def serving(port, *sessions):
    """Sends each of ``sessions`` to one connection, and hangs up."""
    waiting = list(sessions)

    async def serve(_, writer):
        writer.write(waiting.pop(0) if waiting else b"")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", port):
        yield


def udp(format="json"):
    return {"type": "udp", "port": free_port(socket.SOCK_DGRAM), "format": format}


def send(source, *documents):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for document in documents:
            sender.sendto(json.dumps(document).encode(), ("127.0.0.1", source["port"]))


def table(rows, header="time,f", row="{0},{0}.5"):
    return "\n".join([header, *map(row.format, rows), ""]).encode()


def recording(path, data, **options):
    path.write_bytes(data)
    return {"type": "file", "path": path, **options}


async def read_all(feed):
    async with feed:
        return Samples.concatenate([block async for block in feed])


async def test_tcp_waits_for_its_server_and_refuses_a_row_cut_by_a_hang_up():
    port = free_port()
    async with reading({"type": "tcp", "port": port, "format": "csv"}) as reader:
        await reader.problem("connection refused")
        async with serving(port, b"time,f\n1,48000\n2,48", b"time,f\n3,48002\n"):
            samples = await reader.at_least(2)
    assert (samples.columns["f"].tolist(), samples.rejected) == ([48000, 48002], {"malformed": 1})


async def test_tcp_is_held_back_for_a_slow_consumer_and_loses_nothing():
    port, rows = free_port(), MOST_QUEUED_ROWS + 100_000
    feed = create_feed({"type": "tcp", "port": port, "format": "json"})
    lines = (json.dumps({"time": list(range(at, at + 1000))}) for at in range(0, rows, 1000))
    async with serving(port, "\n".join([*lines, ""]).encode()), feed:
        await until(lambda: feed.queued > LARGEST_BLOCK_ROWS)
        times = []
        while len(times) < rows:
            block = await feed.next_block()
            assert not block.rejected
            times += block.columns["time"].tolist()
    assert times == list(range(rows))


async def test_udp_takes_datagrams_without_line_endings_and_names_a_wrong_unit():
    source = udp()
    async with reading(source) as reader:
        await reader.connected()
        send(source, *({"time": at, "f": 48.2} for at in range(10)), "junk")
        await until(lambda: reader.samples.rejected == {"malformed": 1})
        assert reader.rows == 10
        assert "µT" in reader.feed.problem


async def test_udp_counts_what_the_kernel_had_no_room_for():
    source, sent = udp(), 30_000
    async with reading(source) as reader:
        await reader.connected()
        send(source, *[{"time": 1, "f": 1}] * sent)
        # The count of losses comes with the next datagram that is not lost.
        while not reader.samples.rejected:
            send(source, {"time": 1, "f": 1})
            sent += 1
            await asyncio.sleep(0.02)
        await until(lambda: reader.rows + reader.samples.rejected["overload"] == sent)


async def test_udp_port_in_use_is_reported():
    source = udp()
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind(("127.0.0.1", source["port"]))
        async with reading(source) as reader:
            await reader.problem("already in use")


async def test_two_sources_become_a_pair_at_the_times_of_the_first():
    first, second = udp(), udp()
    async with reading(sources=[first, second]) as reader:
        await reader.connected()
        send(first, {"time": [1, 2], "f": [5, 6]})
        send(second, {"time": [0.5, 1.5, 2.5], "f": [10, 20, 30]})
        columns = (await reader.at_least(2)).columns
    assert (columns["f1"].tolist(), columns["f2"].tolist()) == ([5, 6], [15, 25])


async def test_silent_navigation_and_reference_do_not_stop_the_sensor():
    source = udp()
    async with reading(source, navigation=udp("nmea"), reference=udp() | {"wait_s": 0.1}) as reader:
        await reader.connected()
        send(source, {"time": 1, "f": 48_000})
        assert np.isnan((await reader.at_least(1)).columns["ref_f"]).all()


async def test_files_join_into_an_array_with_a_reference_and_end(tmp_path):
    rows = range(60_000)
    members = [
        recording(tmp_path / f"{k}.csv", table(rows, "time,bx,by,bz", f"{{0}},{k},0,{{0}}"))
        for k in (1, 2)
    ]
    reference = recording(tmp_path / "base.csv", table(range(0, 50_001, 2)))
    columns = (await read_all(create_feed(sources=members, reference=reference))).columns
    assert columns["time"].tolist() == columns["bz2"].tolist() == list(rows)
    assert (set(columns["bx1"]), set(columns["bx2"])) == ({1}, {2})
    np.testing.assert_array_equal(
        columns["ref_f"], np.where(columns["time"] <= 50_000, columns["time"] + 0.5, np.nan)
    )


async def test_paced_file_takes_its_length_over_its_speed(tmp_path):
    started_s = time.monotonic()
    samples = await read_all(
        create_feed(recording(tmp_path / "a.csv", table(range(51)), speed=100))
    )
    assert time.monotonic() - started_s >= 0.5
    assert samples.columns["time"] == pytest.approx(range(51))


async def test_file_without_samples_ends_and_says_why(tmp_path):
    feed = create_feed(recording(tmp_path / "a.csv", b"hello\n"))
    assert len(await read_all(feed)) == 0
    assert "a.csv: no samples" in feed.problem


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"type": "file", "path": "absent.csv"}, "absent.csv: there is no such file"),
        ({"type": "mqtt", "topic": "mag"}, "needs an .mqtt. table"),
        ({"type": "tcp", "port": 1, "format": "qtfm1"}, "set rate_hz"),
    ],
)
def test_hopeless_source_is_refused_before_anything_is_opened(source, words):
    with pytest.raises(InputError, match=words):
        create_feed(source)
