"""Ports and topics that are shared with other listeners, other senders and old messages."""

import json
import socket

import pytest

from magwatch_adapters.senders import Senders
from magwatch_adapters.settings import UdpSource
from magwatch_adapters.transports.broker import connect
from tests.support.broker import Broker, free_port, needs_mosquitto
from tests.support.feeds import reading
from tests.support.waiting import until
from tests.support.wire_formats import sentence


def record(time_s, field_nt=48_000):
    return json.dumps({"time": time_s, "f": field_nt}).encode()


def udp(**keys):
    return {"type": "udp", "port": free_port(socket.SOCK_DGRAM), "format": "json", **keys}


def send(origin, port, payload):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((origin, 0))
        sender.sendto(payload, ("127.0.0.1", port))


async def test_two_listeners_on_one_port_both_hear_a_multicast_group():
    source = udp(host="239.255.77.1", interface="lo")
    async with reading(source) as first, reading(source) as second:
        await first.connected()
        await second.connected()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            loopback = socket.inet_aton("127.0.0.1")
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, loopback)
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
            sender.sendto(record(1), (source["host"], source["port"]))
        for reader in (first, second):
            assert (await reader.at_least(1)).columns["f"].tolist() == [48_000]


async def test_an_interface_that_does_not_exist_is_named():
    async with reading(udp(host="239.255.77.1", interface="nonesuch")) as reader:
        await reader.problem("no interface nonesuch")


@pytest.mark.parametrize("named", [None, "127.0.0.2"])
async def test_of_two_magnetometers_on_one_port_only_one_is_read(named):
    source = udp(sender=named)
    async with reading(source) as reader:
        await reader.connected()
        for time_s in range(5):
            send("127.0.0.1", source["port"], record(time_s, 41_000))
            send("127.0.0.2", source["port"], record(time_s, 42_000))
        assert (await reader.at_least(5)).columns["f"].tolist() == [42_000 if named else 41_000] * 5
        assert named or "reading 127.0.0.1, not 127.0.0.2" in reader.feed.problem


def test_only_a_newcomer_replaces_a_silent_sender_and_navigation_passes():
    senders, fix = Senders(UdpSource(**udp())), sentence("HEHDT,10.0,T")
    assert senders.select(["gyro", "a", "b"], [fix, record(0), record(1)], 0) == [fix, record(0)]
    assert senders.select(["b", "gyro"], [record(2), fix], 60) == [fix]
    assert senders.select(["a again"], [record(3)], 61) == [record(3)]


def test_of_two_receivers_with_one_talker_the_first_is_read():
    senders = Senders(UdpSource(**udp(format="nmea")), navigation=True)
    fixes = [sentence(f"{talker}GLL,5006.0,N,00412.0,W") for talker in ("GP", "GP", "IN")]
    assert senders.select(["bow", "stern", "inertial"], fixes, 0) == fixes[::2]
    assert "position: reading bow, not stern" in senders.problem(1)


@pytest.mark.parametrize("body", ["GPGLL,5006.0,N,00412.{},W", "HEHDT,10.{},T"])
def test_of_two_navigators_on_the_sensors_port_the_first_is_read(body):
    senders = Senders(UdpSource(**udp()))
    first, second = sentence(body.format(1)), sentence(body.format(2))
    payloads = [first, second + record(0), second, first]
    passed = senders.select(["bow", "fish", "stern", "bow"], payloads, 0)
    assert passed == [first, record(0), first]
    assert "reading bow, not stern" in senders.problem(1)


def test_of_two_attitudes_in_json_the_first_is_read_beside_the_position():
    senders = Senders(UdpSource(**udp()), navigation=True)
    payloads = [b'{"yaw": 1}', b'{"yaw": 2}', b'{"lat": 50, "lon": 4}']
    assert senders.select(["hull", "gimbal", "receiver"], payloads, 0) == payloads[::2]
    assert "an attitude: reading hull, not gimbal" in senders.problem(1)


@needs_mosquitto
async def test_a_retained_message_is_old_and_a_source_has_a_client_id(tmp_path):
    with Broker(tmp_path, "allow_zero_length_clientid false") as broker:
        async with connect(broker.settings, identifier="instrument") as client:
            await client.publish("mag/a", record(1), qos=1, retain=True)
            async with reading(
                {"type": "mqtt", "topic": "mag/+"}, broker=broker.settings
            ) as reader:
                await until(lambda: reader.samples.rejected == {"retained": 1})
                for time_s, topic in enumerate(["mag/a", "mag/b", "mag/a"], 2):
                    await client.publish(topic, record(time_s), qos=1, retain=True)
                assert (await reader.at_least(2)).columns["time"].tolist() == [2, 4]
                assert "reading mag/a, not mag/b" in reader.feed.problem


async def test_a_retained_martas_layout_is_used(tmp_path):
    source = {"type": "mqtt", "topic": "wic/G823", "format": "martas"}
    with Broker(tmp_path) as broker:
        async with connect(broker.settings, identifier="instrument") as client:
            meta = "# MagPyBin G823_1_0001 [f] [f] [nT] [1000] 6hLL 20"
            await client.publish("wic/G823/meta", meta, qos=1, retain=True)
            async with reading(source, broker=broker.settings) as reader:
                await reader.connected()
                await client.publish("wic/G823/data", "2025,5,14,9,21,0,0,48464530", qos=1)
                assert (await reader.at_least(1)).columns["f"].tolist() == [48464.53]
