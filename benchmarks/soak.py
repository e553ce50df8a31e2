"""Days of samples through a real service, as fast as it takes them: ``python -m benchmarks.soak``.

Exits with 1 if a sample is lost, a pass is missed or split, descriptors leak, or resident memory in
the last seventh of the run is more than 5 % above that in the second. The stores of contacts and of
the map would fill for weeks, so they are shrunk: whatever then grows is a leak. The folder of a
failing run is kept.
"""

import math
import time
from contextlib import ExitStack
from datetime import datetime

import click
import numpy as np

from benchmarks.evidence import keep_log, keep_messages, run_and_judge
from magwatch.lab.simulation import Navigation, Passes, Scene, Sensor, random_glitches
from tests.support.broker import Broker
from tests.support.service import Instrument, ServiceProcess, Subscriber, wait_for
from tests.support.tools import ROOT

PARTS = 7
BLOCKS_PER_PART = 24
MOST_GROWTH = 1.05
SAME_PASS_S = 15
CONFIG = """
[mqtt]
port = {port}

[storage]
recordings_mb = 20
clips_mb = 10

[[sensors]]
id = "tail"
kind = "triaxial"
range_m = [150, 900]
false_alarms_per_hour = 0.1
source = {source}
"""


class SmallService(ServiceProcess):
    def __init__(self, folder, config):
        super().__init__(folder, config)
        self._command[1:3] = [str(ROOT / "benchmarks/small_stores.py")]


def soak(folder, hours, rest_s=5.5, *, real_stores=False):
    """The figures of one run.

    Memory is read after each part, once the service has caught up and had ``rest_s`` to hand
    back what its backlog needed.
    """
    duration_s = 3600 * hours
    scene = Scene(
        duration_s=duration_s,
        seed=7,
        sensor=Sensor(kind="triaxial"),
        navigation=Navigation(),
        targets=Passes(first_s=600, every_s=900, range_m=(200, 600), peak_nt=1),
        glitches=random_glitches(round(hours), 600, duration_s, seed=7),
    )
    rows = math.ceil(duration_s * scene.sensor.rate_hz / (PARTS * BLOCKS_PER_PART))
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(folder))
        subscriber = stack.enter_context(Subscriber(broker.port))
        instrument = stack.enter_context(Instrument())
        config = CONFIG.format(port=broker.port, source=instrument.source)
        kind = ServiceProcess if real_stores else SmallService
        service = stack.enter_context(kind(folder, config))
        stack.callback(keep_messages, folder, subscriber)
        stack.callback(keep_log, folder, service)

        def counted():
            return sum(service.metric(f"magwatch_{kind}_total") for kind in ("samples", "rejected"))

        def restarts():
            return service.metric("magwatch_sensor_restarts_total")

        def resident_mb():
            return round(service.metric("process_resident_memory_bytes") / 1e6, 1)

        began, sent, busy_mb, memory_mb, descriptors = time.monotonic(), 0, [], [], []
        for count, samples in enumerate(scene.blocks(rows), start=1):
            instrument.send(samples)
            sent += len(samples)
            busy_mb.append(resident_mb())
            if count % BLOCKS_PER_PART == 0:
                wait_for(lambda sent=sent: counted() >= sent or restarts(), timeout_s=300)
                time.sleep(rest_s)
                memory_mb.append(resident_mb())
                descriptors.append(service.metric("process_open_fds"))
        figures = {
            "samples": sent,
            "seconds": round(time.monotonic() - began),
            "resident_mb": memory_mb,
            "most_resident_mb": max(busy_mb),
            "descriptors": descriptors,
            "storage_mb": round(sum(p.stat().st_size for p in service.storage.rglob("*")) / 1e6, 1),
            "unrecorded": service.metric("magwatch_unrecorded_samples_total"),
            "failures": {
                "shed": service.metric("magwatch_shed_samples_total"),
                "restarts": restarts(),
                "memory_grew": not real_stores and memory_mb[-1] > MOST_GROWTH * memory_mb[1],
                "descriptors_grew": descriptors[-1] > descriptors[1] + 2,
            },
        }
        service.stop()
        wait_for(lambda: "has stopped" in subscriber.status()["reason"])
        counts = alarms_by_pass(subscriber.finals, scene.truth())
        figures["failures"] |= {"missed": counts.count(0), "split": sum(n > 1 for n in counts)}
        return {"passes": len(counts), "alarms": len(subscriber.finals), **figures}


def alarms_by_pass(finals, passes):
    kept = (final for final in finals if final["verdict"] != "rejected")
    times_s = np.array([datetime.fromisoformat(final["cpa_time"]).timestamp() for final in kept])
    return [int(sum(abs(times_s - each.cpa_time.timestamp()) < SAME_PASS_S)) for each in passes]


@click.command(help=__doc__)
@click.option("--days", default=7.0, show_default=True)
@click.option(
    "--real-stores", is_flag=True, help="Show how the stores fill, and do not judge that."
)
def main(days, real_stores):
    run_and_judge("soak", lambda folder: soak(folder, 24 * days, real_stores=real_stores))


if __name__ == "__main__":
    main()
