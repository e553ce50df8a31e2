"""A real ``magwatch`` process, with an instrument to feed it and a subscriber to hear it."""

import json
import os
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import suppress

from paho.mqtt import client as mqtt
from prometheus_client.parser import text_string_to_metric_families

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition, timeout_s=60.0):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(0.02)
    return value


def as_json(samples):
    return json.dumps({name: column.tolist() for name, column in samples.columns.items()})


class Process:
    """``magwatch`` with these arguments. Its output gathers in ``out`` and ``log``, by line."""

    def __init__(self, *arguments, env=None, cwd=None):
        self._command = [sys.executable, "-m", "magwatch", *map(str, arguments)]
        self._options = {"env": {**os.environ, **(env or {})}, "cwd": cwd}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print("\n".join(self.log), file=sys.stderr)

    def start(self):
        self.out, self.log = [], []
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(
            self._command, start_new_session=True, **pipes, **self._options
        )
        self._readers = [
            _in_background(_gather, self.process.stdout, self.out),
            _in_background(_gather, self.process.stderr, self.log),
        ]

    def wait(self):
        """The exit status."""
        self.process.wait(60)
        for reader in self._readers:
            reader.join(10)
        return self.process.returncode

    def stop(self):
        self.process.terminate()
        return self.wait()

    def kill(self):
        self.process.kill()
        self.wait()

    @property
    def alarms(self):
        return [json.loads(line) for line in self.out if line.startswith("{")]

    @property
    def url(self):
        def announced():
            assert self.process.poll() is None, self.log
            return re.search(r"(http://[\d.:]+)/metrics", "\n".join([*self.out, *self.log]))

        return wait_for(announced)[1]

    def get(self, path):
        """The status code and the text of the answer."""
        try:
            answer = _DIRECT.open(self.url + path, timeout=30)
        except urllib.error.HTTPError as refusal:
            answer = refusal
        with answer:
            return answer.status, answer.read().decode()

    def metric(self, name, **labels):
        """The sum of the series with this name and these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        series = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(each.value for each in series if labels.items() <= each.labels.items())


class ServiceProcess(Process):
    """``magwatch run`` on a free HTTP port, with its config and storage in ``folder``."""

    def __init__(self, folder, config, env=None):
        self.config = folder / "magwatch.toml"
        self.storage = folder / "state"
        self.config.write_text(f"{config}\n[http]\nport = 0\n")
        super().__init__("run", self.config, env=env)


class Instrument:
    """A TCP server that sends JSON lines to whoever connected last."""

    def __init__(self):
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.source = f'{{ type = "tcp", port = {self.port}, format = "json" }}'
        self._connection = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.hang_up()
        self._server.close()

    def accept(self, timeout_s=60.0):
        self.hang_up()
        self._server.settimeout(timeout_s)
        self._connection, _ = self._server.accept()

    def send(self, samples):
        if self._connection is None:
            self.accept()
        for start in range(0, len(samples), 200):
            self._connection.sendall(f"{as_json(samples[start : start + 200])}\n".encode())

    def hang_up(self):
        connection, self._connection = self._connection, None
        if connection:
            connection.close()


class Subscriber:
    """Hears everything under ``magwatch/``, in a session that outlasts a lost connection."""

    def __init__(self, port, login=None, ca_file=None):
        self.messages = []
        self._subscribed = threading.Event()
        self._client = client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, f"subscriber-{id(self)}", clean_session=False
        )
        client.on_connect = lambda *_: client.subscribe("magwatch/#", qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _, __, m: self.messages.append((m.topic, m.payload.decode()))
        client.reconnect_delay_set(0.1, 0.5)
        if login:
            client.username_pw_set(*login)
        if ca_file:
            client.tls_set(str(ca_file))
        client.connect_async("127.0.0.1", port, keepalive=5)

    def __enter__(self):
        self._client.loop_start()
        assert self._subscribed.wait(30)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload):
        return self._client.publish(topic, payload, qos=1)

    @property
    def alarms(self):
        """In order of first arrival, with repeats dropped."""
        first = {}
        for topic, payload in list(self.messages):
            if topic.endswith("/alarm"):
                alarm = json.loads(payload)
                first.setdefault((alarm["id"], alarm["state"]), alarm)
        return list(first.values())

    @property
    def finals(self):
        return [alarm for alarm in self.alarms if alarm["state"] == "final"]

    @property
    def online(self):
        return self._latest("magwatch/online")

    def status(self, sensor="tail"):
        nothing = '{"state": null, "reason": "", "samples": 0}'
        return json.loads(self._latest(f"magwatch/{sensor}/status") or nothing)

    def _latest(self, wanted):
        return next((text for topic, text in self.messages[::-1] if topic == wanted), None)


def _gather(stream, lines):
    with stream, suppress(ValueError):
        for line in stream:
            lines.append(line.rstrip("\n"))


def _in_background(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
