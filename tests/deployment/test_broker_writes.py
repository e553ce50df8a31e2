"""What the service makes the shipped broker write to its disk."""

import time

import numpy as np

from magwatch import Samples
from tests.support.broker import Broker, needs_mosquitto
from tests.support.cases import voyage
from tests.support.service import Instrument, ServiceProcess, Subscriber, wait_for
from tests.support.tools import ROOT

CONFIG = """
[mqtt]
port = {port}

[[sensors]]
id = "tail"
speed_mps = 2
range_m = [8, 16]
stale_after_s = 600
source = {source}
"""


@needs_mosquitto
def test_a_routine_status_writes_nothing_and_an_alarm_is_saved_at_once(tmp_path):
    shipped = (ROOT / "docker/mosquitto/mosquitto.conf").read_text().replace("listener 1883", "")
    saved, samples = tmp_path / "mosquitto.db", Samples.of(voyage())
    with (
        Broker(tmp_path, shipped.replace("/mosquitto/data", str(tmp_path))) as broker,
        Instrument() as instrument,
    ):
        with Subscriber(broker.port):
            pass  # Its session stays, as an absent subscriber's does.
        config = CONFIG.format(port=broker.port, source=instrument.source)
        with Subscriber(broker.port) as present, ServiceProcess(tmp_path, config):
            instrument.send(samples[:2500])
            wait_for(lambda: present.status()["state"] == "watching")
            time.sleep(0.5)
            heard, written = len(present.messages), saved.stat().st_mtime_ns
            for row in np.arange(2500, 2600):
                instrument.send(samples[row : row + 1])
                time.sleep(0.1)
                if len(present.messages) > heard:
                    break
            time.sleep(0.3)
            assert (len(present.messages), saved.stat().st_mtime_ns) == (heard + 1, written)

            instrument.send(samples[row + 1 :])
            alarm_id = wait_for(lambda: present.alarms)[0]["id"]
            wait_for(lambda: alarm_id.encode() in saved.read_bytes(), timeout_s=5)
