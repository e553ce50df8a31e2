"""The real service in a child process, between loopback instruments and a subscriber."""

import json
import os
import re
import select
import socket
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from magwatch.lab.bench.broker import LOOPBACK, Broker, subscribed_broker
from magwatch.lab.bench.processes import MAGWATCH, PATIENCE_S, Child, running, scratch
from magwatch.settings import DetectorSettings


@dataclass(frozen=True)
class Rig:
    """Recording, the journal and the console are on, as they are by default."""

    service: Child
    broker: Broker
    instruments: list[socket.socket]
    http_port: int

    def send(self, lines: bytes) -> None:
        """The same lines from every instrument."""
        for instrument in self.instruments:
            instrument.sendall(lines)

    def metrics(self) -> dict[str, float]:
        """Each metric without its prefix, summed over its labels."""
        with closing(HTTPConnection(LOOPBACK, self.http_port, timeout=PATIENCE_S)) as connection:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode()
        sums: defaultdict[str, float] = defaultdict(float)
        for family in text_string_to_metric_families(text):
            for sample in family.samples:
                sums[sample.name.removeprefix("magwatch_")] += sample.value
        return dict(sums)

    def catch_up(self, rows: int) -> None:
        """Waits until the service has dealt with so many rows from each instrument."""

        def done() -> bool:
            counts = self.metrics()
            taken = counts["samples_total"] + counts["rejected_total"]
            return taken >= rows * len(self.instruments)

        self.service.wait_for(done, "catch up with its sensors")


@contextmanager
def live_rig(sensors: int, settings: DetectorSettings, header: bytes) -> Iterator[Rig]:
    """So many like sensors that send CSV under this header. The service is held to one core."""
    with ExitStack() as stack:
        folder = stack.enter_context(scratch())
        broker = stack.enter_context(subscribed_broker(folder))
        servers = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(sensors)]
        config = folder / "magwatch.toml"
        ports = [server.getsockname()[1] for server in servers]
        config.write_text(_config(settings, broker.port, ports))
        service = stack.enter_context(running([*MAGWATCH, "run", config], folder / "service.log"))
        os.sched_setaffinity(service.pid, {max(os.sched_getaffinity(0))})
        announcement = service.wait_for(
            lambda: re.search(r":(\d+)/metrics", service.log.read_text()), "start"
        )
        service.wait_for(lambda: len(select.select(servers, [], [], 0)[0]) == sensors, "connect")
        instruments = [stack.enter_context(server.accept()[0]) for server in servers]
        for instrument in instruments:
            instrument.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            instrument.settimeout(PATIENCE_S)
        rig = Rig(service, broker, instruments, int(announcement[1]))
        service.wait_for(lambda: rig.metrics()["broker_connected"], "reach the broker")
        rig.send(header)
        yield rig


def _config(settings: DetectorSettings, broker_port: int, instrument_ports: list[int]) -> str:
    given = settings.model_dump(exclude_defaults=True)
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in given.items())
    sensors = (
        f'[[sensors]]\nid = "s{number}"\n{keys}'
        f'source = {{ type = "tcp", host = "{LOOPBACK}", port = {port}, format = "csv" }}\n'
        for number, port in enumerate(instrument_ports, 1)
    )
    return (
        f'[mqtt]\nhost = "{LOOPBACK}"\nport = {broker_port}\n'
        f'[http]\nhost = "{LOOPBACK}"\nport = 0\n{"".join(sensors)}'
    )
