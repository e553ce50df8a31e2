"""Random faults against a real service and a real mosquitto: ``python -m benchmarks.fault_run``.

Exits with 1 unless every journalled message reached the subscriber, in order, every raised alarm
got its final, and no pass went out under two ids. The folder of a failing run is kept.
"""

import itertools
import random
import threading
import time
from collections import Counter
from contextlib import ExitStack
from datetime import datetime

import click

from benchmarks.evidence import keep_log, keep_messages, run_and_judge
from magwatch.lab.simulation import Passes, Scene
from magwatch.runtime.storage.journal import Journal
from tests.support.broker import Broker
from tests.support.service import Instrument, ServiceProcess, Subscriber, wait_for

FAULTS = ("broker kill", "broker freeze", "service kill", "source drop")
SPEED_UP = 100
PASS_EVERY_S = 100
SAME_PASS_S = 20
LONGEST_REWIND_S = 150
SCENE = Scene(
    duration_s=None,
    seed=6,
    targets=Passes(first_s=200, every_s=PASS_EVERY_S, range_m=(150, 250), peak_nt=2),
)
BROKER_CONFIG = """
persistence true
persistence_location {folder}/
autosave_interval 1
max_queued_messages 0
"""
SERVICE_CONFIG = """
[mqtt]
port = {port}
keepalive_s = 1

[[sensors]]
id = "tail"
speed_mps = 90
range_m = [120, 360]
pfa = 1e-8
source = {source}
"""


class Logger(threading.Thread):
    """Streams the scene, a second at a time.

    For a restarted service it goes back a little, as a buffering data logger would. The service
    then meets passes, and parts of passes, that it has already reported.
    """

    def __init__(self, instrument, rng):
        super().__init__(daemon=True)
        self.second = 0
        self.silent_until = 0.0
        self.rewind = threading.Event()
        self.stopped = threading.Event()
        self._instrument, self._rng = instrument, rng

    def run(self):
        blocks, flown = SCENE.blocks(rows=600), []
        while not self.stopped.wait(1 / SPEED_UP):
            if time.monotonic() < self.silent_until:
                self._instrument.hang_up()
                self.second += 1
                continue
            minute, second = divmod(self.second, 60)
            while len(flown) <= minute:
                flown.append(next(blocks))
            try:
                self._instrument.send(flown[minute][10 * second : 10 * second + 10])
                self.second += 1
            except OSError:
                self._instrument.hang_up()
                if self.rewind.is_set():
                    self.rewind.clear()
                    self.second = max(0, self.second - self._rng.randrange(LONGEST_REWIND_S))


def run_faults(folder, count, seed):
    """The figures of one run."""
    rng = random.Random(seed)
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(folder, BROKER_CONFIG.format(folder=folder)))
        subscriber = stack.enter_context(Subscriber(broker.port))
        instrument = stack.enter_context(Instrument())
        config = SERVICE_CONFIG.format(port=broker.port, source=instrument.source)
        service = stack.enter_context(ServiceProcess(folder, config))
        stack.callback(keep_messages, folder, subscriber)
        stack.callback(keep_log, folder, service)
        timeline = stack.enter_context((folder / "faults.txt").open("w", buffering=1))
        logger = Logger(instrument, random.Random(seed))
        logger.start()
        stack.callback(logger.stopped.set)
        wait_for(lambda: subscriber.finals)

        faults = [FAULTS[n % len(FAULTS)] for n in range(count)]
        rng.shuffle(faults)
        for fault in faults:
            time.sleep(rng.uniform(0, 1.5))
            length_s = rng.uniform(0.1, 3)
            print(f"{fault} of {length_s:.1f} s at second {logger.second}", file=timeline)
            inflict(fault, length_s, broker, service, logger)

        heard = len(subscriber.finals)
        wait_for(lambda: len(subscriber.finals) > heard)
        wait_for(lambda: service.metric("magwatch_broker_connected"))
        wait_for(lambda: service.metric("magwatch_alarm_backlog") == 0)
        service.stop()
        wait_for(lambda: "has stopped" in subscriber.status()["reason"])
        journal = list(Journal.in_folder(service.storage).read())
        return {"faults": dict(Counter(faults)), **audit(journal, subscriber, logger.second)}


def inflict(fault, length_s, broker, service, logger):
    """Only the broker's absence is waited out, so that other faults overlap the recovery."""
    if fault == "broker kill":
        broker.kill()
        time.sleep(length_s)
        broker.start()
    elif fault == "broker freeze":
        broker.freeze()
        time.sleep(length_s)
        broker.thaw()
    elif fault == "service kill":
        logger.rewind.set()
        service.kill()
        keep_log(service.config.parent, service)
        service.start()
        wait_for(lambda: service.url)
    else:
        logger.silent_until = time.monotonic() + length_s / 3


def audit(journal, subscriber, flown_s):
    journalled = [(entry.id, entry.state) for entry in journal]
    received = [(alarm["id"], alarm["state"]) for alarm in subscriber.alarms]
    ids = {alarm["id"] for alarm in subscriber.alarms}
    cpas = [(a["id"], datetime.fromisoformat(a["cpa_time"])) for a in subscriber.alarms]
    ids_by_pass = [
        {name for name, cpa in cpas if abs((cpa - truth.cpa_time).total_seconds()) < SAME_PASS_S}
        for truth in SCENE.truth(until_s=flown_s + LONGEST_REWIND_S)
    ]
    return {
        "passes_reported": sum(map(bool, ids_by_pass)),
        "other_alarms": len(ids.difference(*ids_by_pass)),
        "cut_short": sum("stopped" in (final["caution"] or "") for final in subscriber.finals),
        "journalled": len(journalled),
        "repeats": sum(topic.endswith("/alarm") for topic, _ in subscriber.messages)
        - len(received),
        "split_passes": [
            [final for final in subscriber.finals if final["id"] in names]
            for names in ids_by_pass
            if len(names) > 1
        ],
        "failures": {
            "undelivered": len(set(journalled) - set(received)),
            "out_of_order": count_out_of_order(received, journalled),
            "not_journalled": len(set(received) - set(journalled)),
            "without_final": len(ids) - len(subscriber.finals),
            "under_two_ids": sum(len(names) > 1 for names in ids_by_pass),
        },
    }


def count_out_of_order(received, journalled):
    place = {key: index for index, key in enumerate(journalled)}
    places = [place[key] for key in received if key in place]
    return sum(later < earlier for earlier, later in itertools.pairwise(places))


@click.command(help=__doc__)
@click.option("--faults", default=200, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(faults, seed):
    run_and_judge("faults", lambda folder: run_faults(folder, faults, seed))


if __name__ == "__main__":
    main()
