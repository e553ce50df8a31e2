"""An MQTT broker on loopback, and a subscriber that notes when each alarm arrives."""

import getpass
import os
import shutil
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from queue import SimpleQueue

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from magwatch.lab.bench.processes import running
from magwatch.messages import Alarm
from magwatch_adapters.errors import InputError

LOOPBACK = "127.0.0.1"
_CONTACTS = "magwatch/contact"
_TOPICS = [("magwatch/+/alarm", 1), (_CONTACTS, 1)]
_EMBEDDED = (
    "import sys, iotcore;"
    f"iotcore.IotCoreBroker(listen='{LOOPBACK}', port=int(sys.argv[1])).run_forever()"
)


@dataclass(frozen=True)
class Broker:
    """``raised`` gets each raised alarm, with the monotonic time at which it was heard.

    ``contacts`` gets that time for each revision of a contact.
    """

    name: str
    port: int
    raised: SimpleQueue[tuple[float, Alarm]]
    contacts: list[float]


def broker_name() -> str:
    """The broker that would be used. Raises InputError if there is none."""
    if _mosquitto():
        return "Mosquitto"
    if find_spec("iotcore"):
        return "the embedded broker"
    raise InputError("the live rows need a broker: install mosquitto or magwatch[broker]")


@contextmanager
def subscribed_broker(folder: Path) -> Iterator[Broker]:
    with socket.create_server((LOOPBACK, 0)) as probe:
        broker = Broker(broker_name(), probe.getsockname()[1], SimpleQueue(), [])

    heard: set[str] = set()

    def hear(_client: Client, _data: object, message: MQTTMessage) -> None:
        heard_s, alarm = time.monotonic(), Alarm.model_validate_json(message.payload)
        if alarm.state == "raised" and alarm.id not in heard:  # QoS 1 may deliver it again.
            heard.add(alarm.id)
            broker.raised.put((heard_s, alarm))

    subscribed, client = threading.Event(), Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(_TOPICS) and None
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = hear
    client.message_callback_add(_CONTACTS, lambda *_: broker.contacts.append(time.monotonic()))
    with running(_command(folder, broker.port), folder / "broker.log") as child:
        child.wait_for(lambda: _listens(broker.port), "start")
        client.connect(LOOPBACK, broker.port)
        client.loop_start()
        try:
            child.wait_for(subscribed.is_set, "take a subscription")
            yield broker
        finally:
            client.disconnect()
            client.loop_stop()


def _mosquitto() -> str | None:
    return shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def _command(folder: Path, port: int) -> list[object]:
    if not (mosquitto := _mosquitto()):
        return [sys.executable, "-c", _EMBEDDED, port]
    config = folder / "mosquitto.conf"
    config.write_text(
        f"user {getpass.getuser()}\nlistener {port} {LOOPBACK}\nallow_anonymous true\n"
        "set_tcp_nodelay true\n"
    )
    return [mosquitto, "-c", config]


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
