"""The shipped bridge config, between two real brokers, over TLS and a link that can be cut."""

import asyncio
from contextlib import suppress
from types import SimpleNamespace

import aiomqtt
import pytest

from tests.support.broker import Broker, free_port, needs_mosquitto
from tests.support.certificates import issue_certificates
from tests.support.tools import ROOT
from tests.support.waiting import until

pytestmark = needs_mosquitto

ALARM, STATUS, LINK = (f"fleet/platform-1/{end}" for end in ("tail/alarm", "tail/status", "link"))


class Radio:
    """A TCP relay. Faded, it swallows bytes and both ends think it up; cut, it hangs up."""

    def __init__(self, far_port):
        self.far_port = far_port
        self.up = True
        self.faded = False
        self.swallowed = 0
        self.writers = []

    async def relay(self, near_reader, near_writer):
        if not self.up:
            return near_writer.close()
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.far_port)
        self.writers += [near_writer, far_writer]
        await asyncio.gather(
            self._pump(near_reader, far_writer), self._pump(far_reader, near_writer)
        )
        return None

    def cut(self):
        self.up = self.faded = False
        for writer in self.writers:
            writer.transport.abort()

    async def _pump(self, reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                if self.faded:
                    self.swallowed += len(data)
                else:
                    writer.write(data)
        writer.close()


def platform_config(folder, radio_port):
    files = [ROOT / "docker/mosquitto" / name for name in ("mosquitto.conf", "bridge.conf")]
    text = "".join(path.read_text() for path in files)
    for shipped, here in {
        "listener 1883": "",
        "/mosquitto/data": folder,
        "shore.example.org:8883": f"127.0.0.1:{radio_port}",
        "/etc/mosquitto/certs/shore-ca.pem": folder / "ca.crt",
        "/etc/mosquitto/certs/platform.pem": folder / "client.crt",
        "/etc/mosquitto/certs/platform.key": folder / "client.key",
    }.items():
        assert shipped in text
        text = text.replace(shipped, str(here))
    return text


@pytest.fixture
async def fleet(tmp_path):
    issue_certificates(tmp_path)
    radio = Radio(free_port())
    shore_config = (
        f"listener {radio.far_port} 127.0.0.1\nrequire_certificate true\ncafile {tmp_path}/ca.crt\n"
        f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    )
    heard = []

    async def listen(client):
        async for message in client.messages:
            heard.append((str(message.topic), message.payload.decode()))

    def ashore(topic):
        return [payload for name, payload in heard if name == topic]

    with Broker(tmp_path, shore_config) as shore:
        relay = await asyncio.start_server(radio.relay, "127.0.0.1", 0)
        config = platform_config(tmp_path, relay.sockets[0].getsockname()[1])
        async with aiomqtt.Client("127.0.0.1", shore.port) as subscriber:
            await subscriber.subscribe("#", qos=1)
            listening = asyncio.create_task(listen(subscriber))
            with Broker(tmp_path, config) as platform:
                await until(lambda: ashore(LINK) == ["1"])
                yield SimpleNamespace(platform=platform, radio=radio, heard=heard, ashore=ashore)
            listening.cancel()
        radio.cut()
        relay.close()


async def publish(broker, topic, payloads, retain=False):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        for payload in payloads:
            await client.publish(topic, payload, qos=1, retain=retain)


async def test_bridge_carries_only_the_services_topics_under_the_platforms_name(fleet):
    await publish(fleet.platform, "mag/tail", ["raw sample"])
    await publish(fleet.platform, "magwatch/online", ["online"], retain=True)
    await publish(fleet.platform, "magwatch/tail/status", ["watching"], retain=True)
    await publish(fleet.platform, "magwatch/tail/alarm", ["first"])

    await until(lambda: fleet.ashore(ALARM))
    assert set(fleet.heard) == {
        (LINK, "1"),
        ("fleet/platform-1/online", "online"),
        (STATUS, "watching"),
        (ALARM, "first"),
    }


async def test_outage_delivers_every_alarm_in_order_and_only_the_newest_status(fleet):
    alarms = [f"alarm {number}" for number in range(60)]
    fleet.radio.faded = True
    await publish(fleet.platform, "magwatch/tail/alarm", alarms[:30])
    await until(lambda: fleet.radio.swallowed)
    fleet.radio.cut()
    await until(lambda: fleet.ashore(LINK)[-1] == "0")
    await publish(fleet.platform, "magwatch/tail/alarm", alarms[30:])
    await publish(fleet.platform, "magwatch/tail/status", ["warming", "watching"], retain=True)
    assert not fleet.ashore(ALARM)

    fleet.radio.up = True

    await until(lambda: alarms[-1] in fleet.ashore(ALARM) and fleet.ashore(STATUS))
    assert list(dict.fromkeys(fleet.ashore(ALARM))) == alarms
    assert set(fleet.ashore(STATUS)) == {"watching"}
    await until(lambda: fleet.ashore(LINK)[-1] == "1")


@pytest.mark.parametrize("outage", ["faded", "cut", "down since the first start"])
async def test_alarms_in_an_outage_survive_a_kill_of_the_platforms_broker(fleet, tmp_path, outage):
    alarms = [f"alarm {number}" for number in range(5)]
    saved = tmp_path / "mosquitto.db"
    if outage == "faded":
        fleet.radio.faded = True
    else:
        fleet.radio.cut()
        await until(lambda: fleet.ashore(LINK)[-1] == "0")
    if outage == "down since the first start":
        fleet.platform.kill()
        saved.unlink(missing_ok=True)
        fleet.platform.start()
    await publish(fleet.platform, "magwatch/tail/alarm", alarms)
    if outage == "faded":
        # Mosquitto does not count a message in flight as a change; the next status is one.
        await publish(fleet.platform, "magwatch/tail/status", ["watching"], retain=True)
    await until(lambda: saved.exists() and alarms[-1].encode() in saved.read_bytes(), timeout_s=10)

    fleet.platform.kill()
    fleet.radio.cut()
    fleet.platform.start()
    fleet.radio.up = True

    await until(lambda: alarms[-1] in fleet.ashore(ALARM))
    assert list(dict.fromkeys(fleet.ashore(ALARM))) == alarms
