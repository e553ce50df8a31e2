"""The service inside the test's process, where its detectors can be made to fail."""

import asyncio
import json
import socket
import threading
from contextlib import asynccontextmanager, redirect_stdout

import aiohttp
import pytest

from magwatch.config import Config
from magwatch.detector import Detector
from magwatch.lab.simulation import Scene, Target
from magwatch.runtime import condition
from magwatch.runtime.console import Console
from magwatch.runtime.service import serve
from magwatch.runtime.storage.files import sole_use_of
from magwatch.runtime.storage.journal import Journal
from magwatch_adapters.errors import InputError
from magwatch_adapters.joining import live
from tests.support.broker import free_port
from tests.support.service import Instrument, as_json
from tests.support.waiting import until

SCENE = Scene(duration_s=330, seed=3, targets=[Target(cpa_s=250, range_m=200, peak_nt=2)])
SAMPLES = SCENE.samples()


@pytest.fixture
def instruments():
    with Instrument() as tail, Instrument() as wing:
        yield {"tail": tail, "wing": wing}


def configure(folder, instruments, http_port=0, **others):
    task = {"speed_mps": 90, "range_m": (120, 360), "pfa": 1e-8, **others}
    sensors = [
        {"id": name, **task, "source": {"type": "tcp", "port": each.port, "format": "json"}}
        for name, each in instruments.items()
    ]
    return Config(http={"port": http_port}, storage={"dir": folder}, sensors=sensors)


@asynccontextmanager
async def running(config):
    """Yields a function that fetches a path."""
    stop, urls = asyncio.Event(), []
    task = asyncio.create_task(serve(config, stop, urls.append))
    await until(lambda: urls or task.done())
    async with aiohttp.ClientSession(urls[0]) as session:

        async def get(path):
            async with session.get(path) as answer:
                return answer.status, await answer.text()

        try:
            yield get
        finally:
            stop.set()
            await task


def journalled(folder):
    return [(entry.sensor, entry.state) for entry in Journal.in_folder(folder).read()]


def sabotage(monkeypatch, act):
    """Calls ``act(alarms)`` after each block with samples that the tail's detector is fed."""
    feed = Detector.feed

    def sabotaged(detector, samples):
        alarms = feed(detector, samples)
        if len(samples) and detector.status().sensor == "tail":
            act(alarms)
        return alarms

    monkeypatch.setattr(Detector, "feed", sabotaged)


async def test_failed_detector_is_replaced_and_its_open_pass_closed(
    tmp_path, instruments, monkeypatch
):
    raised = Detector(configure(tmp_path, instruments).sensors[0]).feed(SAMPLES)[0]
    row = round(10 * (raised.raised_time - SCENE.start).total_seconds()) + 2
    async with running(configure(tmp_path, instruments)) as get:
        await asyncio.to_thread(instruments["tail"].send, SAMPLES[:row])
        await until(lambda: journalled(tmp_path) == [("tail", "raised")])
        sabotage(monkeypatch, lambda _: 1 / 0)
        await asyncio.to_thread(instruments["tail"].send, SAMPLES[row : row + 1])
        await asyncio.to_thread(instruments["wing"].send, SAMPLES)
        await until(lambda: {("tail", "final"), ("wing", "final")} <= set(journalled(tmp_path)))
        assert 'magwatch_sensor_restarts_total{sensor="tail"} 1.0' in (await get("/metrics"))[1]


async def test_hung_detector_fails_the_health_check_and_holds_up_no_other(
    tmp_path, instruments, monkeypatch
):
    release = threading.Event()
    sabotage(monkeypatch, lambda _: release.wait(60))
    async with running(configure(tmp_path, instruments)) as get:
        await asyncio.to_thread(instruments["tail"].send, SAMPLES[:10])
        await asyncio.to_thread(instruments["wing"].send, SAMPLES)
        await until(lambda: ("wing", "final") in journalled(tmp_path))
        monkeypatch.setattr(condition, "_BUSY_IS_STUCK_S", 0.0)
        status, body = await get("/healthz")
        release.set()
    assert status == 503
    assert "tail: the detector is stuck" in json.loads(body)["problems"]


async def test_sensor_that_stays_stale_has_its_pass_closed(tmp_path, instruments):
    config = configure(tmp_path, instruments, stale_after_s=0.3)
    raised = Detector(config.sensors[0]).feed(SAMPLES)[0]
    row = round(10 * (raised.raised_time - SCENE.start).total_seconds()) + 2
    async with running(config):
        await asyncio.to_thread(instruments["tail"].send, SAMPLES[:row])
        await until(lambda: journalled(tmp_path) == [("tail", "raised"), ("tail", "final")])


async def test_storage_folder_that_cannot_exist_stops_no_alarm(tmp_path, instruments):
    (tmp_path / "file").touch()
    # Polling pytest's capture would truncate it under the thread that prints, and lose lines.
    printed = tmp_path / "printed"
    with printed.open("w") as output, redirect_stdout(output):
        async with running(configure(tmp_path / "file" / "state", instruments)) as get:
            await asyncio.to_thread(instruments["tail"].send, SAMPLES)
            await until(lambda: '"final"' in printed.read_text())
            assert 'magwatch_storage_ok{part="journal"} 0.0' in (await get("/metrics"))[1]


async def test_second_service_on_one_storage_folder_is_refused(tmp_path, instruments):
    with sole_use_of(tmp_path), pytest.raises(InputError, match="another magwatch is using"):
        await serve(configure(tmp_path, instruments), asyncio.Event())


async def test_busy_http_port_is_named(tmp_path, instruments):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}: Address"):
            await serve(configure(tmp_path, instruments, http_port=port), asyncio.Event())


async def test_overload_is_shed_counted_and_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "MOST_QUEUED_ROWS", 300)
    release, port = threading.Event(), free_port(socket.SOCK_DGRAM)
    sabotage(monkeypatch, lambda _: release.wait(60))
    source = {"type": "udp", "port": port, "format": "json"}
    sensor = {"id": "tail", "speed_mps": 90, "range_m": (120, 360), "source": source}
    shown = []
    monkeypatch.setattr(Console, "show_status", lambda _, status: shown.append(status))
    config = Config(http={"port": 0}, storage={"dir": tmp_path}, sensors=[sensor])
    async with running(config) as get:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            # The first block holds the detector, and the rest arrive as an instrument's would.
            for start in range(0, 2000, 100):
                sender.sendto(as_json(SAMPLES[start : start + 100]).encode(), ("127.0.0.1", port))
                await asyncio.sleep(0.02)
        release.set()
        status = await until(lambda: shown and "overloaded" in shown[-1].reason and shown[-1])
        assert status.rejected["overload"] >= 1000
        shed = f'magwatch_shed_samples_total{{sensor="tail"}} {status.rejected["overload"]}.0'
        assert shed in (await get("/metrics"))[1]
