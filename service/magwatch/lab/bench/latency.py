"""The time from the sample that decides an alarm to the alarm's arrival at a subscriber.

A hundred passes take hours in real time. But alarms depend on the samples alone, so a rehearsal
tells which sample decides each, and the stretches between can be hurried through.
"""

import time
from datetime import datetime
from queue import Empty
from typing import NamedTuple

import numpy as np

from magwatch.detector import Detector
from magwatch.lab.bench import workload
from magwatch.lab.bench.results import BenchError, Figure, brief
from magwatch.lab.bench.rig import Rig, live_rig
from magwatch.messages import Alarm
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Samples

_OBJECTS_PER_LINE = 4
_LEAD_ROWS = 300
"""The deciding sample comes in one packet with those before it, and so waits for any refit that
they bring on. Alone it would meet one too seldom to show in the 99th percentile."""
_HALF_SAMPLE_S = 0.5 / workload.RATE_HZ
_PATIENCE_S = 30.0


class _Decision(NamedTuple):
    """The sample before ``stop`` raises alarms with these times; if ``warm``, after the warm-up."""

    stop: int
    moments: list[datetime]
    warm: bool


def latency_figures(*, lines: int) -> list[Figure]:
    """On a survey, whose contacts are being fitted while the next alarms are decided."""
    survey = workload.survey(lines, _OBJECTS_PER_LINE)
    samples, settings = workload.as_logged(survey.samples()), survey.settings(height_m=5)
    decisions = _rehearse(settings, samples)
    if not any(each.warm for each in decisions):
        raise BenchError(f"none of {survey.objects} objects raised an alarm after the warm-up")
    delays_ms: list[float] = []
    warming_ms, sent = [0.0], 0
    with live_rig(1, settings, workload.csv_header(samples)) as rig:
        for stop, moments, warm in decisions:
            lead = max(sent, stop - _LEAD_ROWS)
            _hurry(rig, samples, sent, lead)
            packet, sent_s = workload.csv_lines(samples[lead:stop]), time.monotonic()
            rig.send(packet)
            heard_ms = [1e3 * (_heard_s(rig, moment) - sent_s) for moment in moments]
            (delays_ms if warm else warming_ms).extend(heard_ms)
            sent = stop
        rig.service.wait_for(lambda: rig.broker.contacts, "publish a contact")
    return [
        Figure(
            name="latency_p99",
            measure="Deciding sample to subscriber in a survey, p99",
            value=float(np.percentile(delays_ms, 99)),
            unit="ms",
            at_most=100,
            note=f"Median {brief(float(np.median(delays_ms)))} ms, worst"
            f" {brief(max(delays_ms))} ms, of {len(delays_ms)} alarms through {rig.broker.name},"
            f" among {len(rig.broker.contacts)} revisions of contacts."
            f" In the warm-up, up to {brief(max(warming_ms))} ms",
        )
    ]


def _rehearse(settings: DetectorSettings, samples: Samples) -> list[_Decision]:
    """A first run tells about when each alarm is raised. A second goes on from there by samples."""
    moments = _raised(Detector(settings).feed(samples))
    detector, decisions, stop = Detector(settings), [], 0
    while moments:
        start, warm = stop, detector.status().state != "warming"
        stated = samples.column("time").searchsorted(moments[0].timestamp() + _HALF_SAMPLE_S)
        stop = min(max(int(stated), start + 1), start + _LEAD_ROWS)
        if raised := _raised(detector.feed(samples[start:stop])):
            decisions.append(_Decision(stop, raised, warm))
            del moments[: len(raised)]
        elif stop > len(samples):
            raise BenchError("the alarms of two rehearsals differ")
    return decisions


def _raised(alarms: list[Alarm]) -> list[datetime]:
    return [alarm.raised_time for alarm in alarms if alarm.state == "raised"]


def _hurry(rig: Rig, samples: Samples, start: int, stop: int) -> None:
    """The last row goes at its own pace. It sets off the clip of the pass before, long overdue."""
    last = max(start, stop - 1)
    rig.send(workload.csv_lines(samples[start:last]))
    rig.catch_up(last)
    rig.send(workload.csv_lines(samples[last:stop]))
    time.sleep(1 / workload.RATE_HZ)


def _heard_s(rig: Rig, expected: datetime) -> float:
    try:
        heard_s, alarm = rig.broker.raised.get(timeout=_PATIENCE_S)
    except Empty:
        raise BenchError(f"the alarm of {expected} never arrived") from None
    if alarm.raised_time != expected:
        raise BenchError(f"an alarm was raised at {alarm.raised_time}, not {expected}")
    return heard_s
