"""A real MQTT broker on loopback: mosquitto where installed, else the embedded one."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest

from magwatch_adapters.settings import BrokerSettings

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
needs_mosquitto = pytest.mark.skipif(MOSQUITTO is None, reason="mosquitto is not installed")

_EMBEDDED = (
    "import sys; from iotcore import IotCoreBroker;"
    "IotCoreBroker(listen='127.0.0.1', port=int(sys.argv[1]), max_payload_size=2**24).run_forever()"
)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """``config`` holds further lines for mosquitto; a test with any is ``needs_mosquitto``."""

    def __init__(self, folder, config=""):
        self.port = free_port()
        self.settings = BrokerSettings(port=self.port)
        self.log = folder / f"broker-{self.port}.log"
        self._config = folder / f"broker-{self.port}.conf"
        anonymous = "" if "allow_anonymous" in config else "allow_anonymous true"
        self._config.write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{anonymous}\n{config}\n"
        )
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = (
            [MOSQUITTO, "-c", self._config]
            if MOSQUITTO
            else [sys.executable, "-c", _EMBEDDED, str(self.port)]
        )
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 20
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.kill()
        raise RuntimeError(f"the broker did not start: {self.log.read_text()}")

    def stop(self):
        self.thaw()
        self._process.terminate()
        self._process.wait()

    def kill(self):
        self._process.kill()
        self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)
