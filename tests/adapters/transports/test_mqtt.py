import asyncio
import gc
import socket
import subprocess
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.parser import MAX_PAYLOAD_BYTES
from magwatch_adapters.settings import BrokerSettings
from magwatch_adapters.transports.broker import check_credentials, connect, until_disconnected
from magwatch_adapters.transports.link import Backoff, LinkError
from magwatch_adapters.transports.publications import PublicationSplitter
from tests.support.broker import Broker, free_port, needs_mosquitto
from tests.support.certificates import issue_certificates
from tests.support.feeds import reading
from tests.support.waiting import until

SOURCE = {"type": "mqtt", "topic": "mag"}
CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x3c\x00\x00"
PING_REPLY = b"\xd0\x00"


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return issue_certificates(tmp_path_factory.mktemp("keys"))


def packet(payload):
    body, length = b"\x00\x03mag" + payload, bytearray()
    left = len(body)
    while left:
        left, digit = divmod(left, 128)
        length.append(digit | 0x80 * bool(left))
    return b"\x30" + length + body


def open_resources():
    gc.collect()
    return len(list(Path("/dev/fd").iterdir())), len(asyncio.all_tasks())


async def publish(settings, *payloads, topic="mag"):
    async with connect(settings) as client:
        for payload in payloads:
            await client.publish(topic, payload, qos=1)


async def refusal(**settings):
    await until(lambda: len(asyncio.all_tasks()) == 1)
    before = open_resources()
    with pytest.raises(LinkError) as failure:
        await publish(BrokerSettings(**settings))
    await until(lambda: open_resources() == before)
    return str(failure.value)


@needs_mosquitto
async def test_burst_of_100_000_messages_arrives_whole_and_in_order(broker):
    burst = b"".join(packet(b'{"time":%d,"bx":2e4,"by":1e3,"bz":4e4}' % n) for n in range(100_000))
    async with reading(SOURCE, broker=broker.settings) as reader:
        await reader.connected()
        _, publisher = await asyncio.open_connection("127.0.0.1", broker.port)
        publisher.write(CONNECT + burst)
        samples = await reader.at_least(100_000)
        publisher.close()
    assert (samples.columns["time"].tolist(), samples.rejected) == (list(range(100_000)), {})


async def test_subscription_returns_after_the_broker_is_killed_and_leaks_nothing(broker):
    async with reading(SOURCE, broker=broker.settings) as reader:
        await reader.connected()
        # Until a message has come, some of the link's tasks may be yet to start.
        await publish(broker.settings, b'{"time": 0, "f": 48000}')
        await reader.at_least(1)
        before = open_resources()
        for outage in range(1, 4):
            broker.kill()
            await reader.problem(f"the broker at 127.0.0.1:{broker.port}")
            broker.start()
            await reader.connected()
            await publish(broker.settings, b'{"time": %d, "f": 48000}' % outage)
            await reader.at_least(1 + outage)
        await until(lambda: open_resources() == before)


async def test_idle_subscription_is_kept_alive_and_a_frozen_broker_is_noticed(broker):
    settings = BrokerSettings(port=broker.port, keepalive_s=1)
    async with reading(SOURCE, broker=settings) as reader:
        await reader.problem("open but silent")
        assert reader.feed.links[0].reconnects == 0
        broker.freeze()
        await reader.problem("the broker at")


async def test_an_answer_that_arrives_together_with_another_is_not_left_unread():
    async def answer(reader, writer):
        with closing(writer):
            await reader.read(1000)
            writer.write(b"\x20\x02\x00\x00")
            packet_id = (await reader.read(1000))[2:4]
            writer.write(PING_REPLY + b"\x90\x03" + packet_id + b"\x00")
            await reader.read()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        settings = BrokerSettings(port=server.sockets[0].getsockname()[1])
        async with asyncio.timeout(5), reading(SOURCE, broker=settings) as reader:
            await reader.connected()
            assert reader.feed.problem is None


@needs_mosquitto
async def test_oversized_payload_is_counted_and_the_next_is_read(broker):
    async with reading(SOURCE, broker=broker.settings) as reader:
        await reader.connected()
        await publish(broker.settings, bytes(2 * MAX_PAYLOAD_BYTES), b'{"time": 1, "f": 1}')
        assert (await reader.at_least(1)).rejected == {"too_long": 1}


async def test_martas_is_read_from_its_meta_and_data_topics(broker):
    source = {"type": "mqtt", "topic": "wic/G823", "format": "martas", "broker": broker.settings}
    async with reading(source) as reader:
        await reader.connected()
        for topic, payload in {
            "data": "2025,5,14,9,21,0,100000,48464530",
            "dict": "SensorID:G823",
            "meta": "# MagPyBin G823_1_0001 [f] [f] [nT] [1000] 6hLL 20",
        }.items():
            await publish(broker.settings, payload, topic=f"wic/G823/{topic}")
        samples = await reader.at_least(1)
    assert (samples.columns["f"].tolist(), samples.rejected) == ([48464.53], {})


async def test_will_is_sent_only_when_the_block_is_left_by_a_failure(broker):
    async with connect(broker.settings) as watcher:
        await watcher.subscribe("state")
        async with connect(broker.settings, will=aiomqtt.Will("state", "left")):
            pass
        with pytest.raises(KeyError):
            async with connect(broker.settings, will=aiomqtt.Will("state", "failed")):
                raise KeyError
        assert (await asyncio.wait_for(anext(watcher.messages), 30)).payload == b"failed"


async def test_loss_inside_a_task_group_comes_out_as_a_link_error(broker):
    async def stay():
        async with connect(broker.settings) as client, asyncio.TaskGroup() as tasks:
            tasks.create_task(until_disconnected(client))
            broker.kill()

    with pytest.raises(LinkError, match="lost the broker"):
        await stay()


async def test_absent_and_mute_brokers_are_told_apart_and_leak_nothing():
    assert "connection refused" in await refusal(port=free_port())
    with socket.create_server(("127.0.0.1", 0)) as mute:
        assert "no answer" in await refusal(port=mute.getsockname()[1], keepalive_s=1)


@needs_mosquitto
async def test_password_comes_from_a_variable_or_file_and_a_wrong_one_is_named(
    tmp_path, monkeypatch
):
    users, secret = tmp_path / "users", tmp_path / "secret"
    command = ["mosquitto_passwd", "-b", "-c", users, "ship", "sesame"]
    await asyncio.to_thread(subprocess.run, command, check=True)
    secret.write_text("sesame\n")
    monkeypatch.setenv("WRONG", "barley")
    with Broker(tmp_path, f"allow_anonymous false\npassword_file {users}") as broker:
        await publish(BrokerSettings(port=broker.port, username="ship", password_file=secret), "x")
        words = await refusal(port=broker.port, username="ship", password_env="WRONG")
        assert "wrong username or password" in words
        assert "barley" not in words
        assert "wants a username and password" in await refusal(port=broker.port)


@needs_mosquitto
async def test_tls_with_a_client_certificate_works_and_each_mistake_is_named(tmp_path, keys):
    config = f"cafile {keys}/ca.crt\ncertfile {keys}/server.crt\nkeyfile {keys}/server.key"
    with Broker(tmp_path, f"{config}\nrequire_certificate true") as broker:
        trust = {"port": broker.port, "ca_file": keys / "ca.crt"}
        settings = BrokerSettings(
            **trust, cert_file=keys / "client.crt", key_file=keys / "client.key"
        )
        async with reading(SOURCE, broker=settings) as reader:
            await reader.connected()
            await publish(settings, b'{"time": 1, "f": 1}' + b" " * 100_000)
            await reader.at_least(1)
        assert "certificate is not trusted" in await refusal(port=broker.port, tls=True)
        assert "cert_file" in await refusal(**trust)
        assert "may want TLS" in await refusal(port=broker.port)


def test_unreadable_credentials_are_named_before_connecting(keys):
    for settings, words in [
        ({"username": "a", "password_env": "MAGWATCH_UNSET"}, "MAGWATCH_UNSET is not set"),
        ({"ca_file": keys / "absent.crt"}, "ca_file: .*absent.crt: no such file"),
        ({"cert_file": keys / "client.crt", "key_file": keys / "ca.key"}, "not its own"),
    ]:
        with pytest.raises(InputError, match=words):
            check_credentials(BrokerSettings(**settings))


def test_backoff_doubles_with_jitter_up_to_its_limit():
    backoff = Backoff(first_s=1, longest_s=4)
    delays_s = [backoff.next_delay_s() for _ in range(6)]
    assert all(top / 2 <= s <= top for s, top in zip(delays_s, [1, 2, 4, 4, 4, 4], strict=True))
    assert len(set(delays_s)) == 6
    backoff.reset()
    assert backoff.next_delay_s() <= 1


@given(st.lists(st.integers(0, 300), max_size=8), st.lists(st.integers(0, 2000)))
def test_publications_are_split_alike_however_the_stream_is_cut(sizes, cuts):
    payloads = [b"\x30" * size for size in sizes]
    stream, splitter = (
        b"".join(packet(each) + PING_REPLY for each in payloads),
        PublicationSplitter(),
    )
    pieces = [stream[start:end] for start, end in pairwise([0, *sorted(cuts), 10_000])]
    assert [payload for piece in pieces for payload in splitter.feed(piece)[0]] == payloads
    assert splitter.other_packets == PING_REPLY * len(payloads)
