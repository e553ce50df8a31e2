"""The Prometheus metrics. Most are read from the status at the moment of a scrape."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from magwatch.messages import State, Status
from magwatch.runtime.condition import SHED

_LATENCY_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


@dataclass(frozen=True)
class SensorReading:
    status: Status
    sample_age_s: float
    queued: int
    restarts: int


@dataclass(frozen=True)
class SurveyReading:
    contacts: Mapping[str, int]
    """By shape."""
    revisions: int
    backlog: int
    waiting: int
    lost: Mapping[str, int]


@dataclass(frozen=True)
class ServiceReading:
    sensors: list[SensorReading]
    survey: SurveyReading
    broker_connected: bool | None
    """None without a broker."""
    broker_connections: int
    backlog: int
    alarms_dropped: int
    storage_ok: Mapping[str, bool]
    recorded_bytes: Mapping[str, int]
    unrecorded_samples: int


class Latencies:
    """Both are measured from the arrival of a sample."""

    def __init__(self, sensor_ids: Iterable[str]) -> None:
        self.of_verdicts = _histogram(
            "magwatch_latency_seconds", "From the arrival of samples to the detector's verdict."
        )
        self.of_alarms = _histogram(
            "magwatch_alarm_latency_seconds",
            "From the arrival of the deciding sample to the delivery of its alarm.",
        )
        for sensor_id in sensor_ids:
            self.of_verdicts.labels(sensor_id)
            self.of_alarms.labels(sensor_id)


def build_registry(read: Callable[[], ServiceReading], latencies: Latencies) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Readings(read, latencies))
    ProcessCollector(registry=registry)
    return registry


class _Readings(Collector):
    def __init__(self, read: Callable[[], ServiceReading], latencies: Latencies) -> None:
        self._read = read
        self._histograms = (latencies.of_verdicts, latencies.of_alarms)
        self._version = version("magwatch")

    def collect(self) -> Iterator[Metric]:
        reading = self._read()
        yield from _sensor_metrics(reading.sensors)
        yield from _service_metrics(reading)
        yield from _survey_metrics(reading.survey)
        yield _family("build_info", "The version.", ["version"], [([self._version], 1)])
        for histogram in self._histograms:
            for family in histogram.collect():
                family.samples = [s for s in family.samples if not s.name.endswith("_created")]
                yield family


def _sensor_metrics(readings: list[SensorReading]) -> Iterator[Metric]:
    def each(name: str, meaning: str, value: Callable[[SensorReading], float | None]) -> Metric:
        return _family(name, meaning, ["sensor"], (([r.status.sensor], value(r)) for r in readings))

    def by(
        label: str, name: str, meaning: str, values: Callable[[Status], Mapping[str, float | None]]
    ) -> Metric:
        statuses = [reading.status for reading in readings]
        rows = (([s.sensor, key], value) for s in statuses for key, value in values(s).items())
        return _family(name, meaning, ["sensor", label], rows)

    yield by("state", "sensor_state", "1 for the present state, else 0.", _states)
    yield each("samples_total", "Records accepted.", lambda r: r.status.samples)
    yield by("reason", "rejected_total", "Records refused.", lambda s: {SHED: 0, **s.rejected})
    yield by("kind", "glitches_total", "Faults mended.", lambda s: s.glitches)
    yield each(
        "shed_samples_total", "Samples lost to overload.", lambda r: r.status.rejected.get(SHED, 0)
    )
    yield each("sample_age_seconds", "Since a sample was last accepted.", lambda r: r.sample_age_s)
    yield each("queue_depth", "Samples waiting for the detector.", lambda r: r.queued)
    yield by("unit", "noise_level", "The unpredictable noise.", lambda s: {s.unit: s.noise})
    yield each("statistic", "The latest test statistic.", lambda r: r.status.statistic)
    yield each("threshold", "The threshold in use.", lambda r: r.status.threshold)
    yield each(
        "threshold_floor", "The threshold for Gaussian noise.", lambda r: r.status.threshold_floor
    )
    yield by(
        "range",
        "weakest_peak_nanotesla",
        "The peak field of the weakest dipole found nine times in ten.",
        lambda s: _near_and_far([target.peak_nt for target in s.weakest]),
    )
    yield by(
        "range",
        "weakest_moment_am2",
        "The moment of the weakest dipole found nine times in ten.",
        lambda s: _near_and_far([target.moment_am2 for target in s.weakest]),
    )
    yield _family(
        "swath_meters",
        "The width in which the smallest object of interest is found nine times in ten.",
        ["sensor"],
        (([r.status.sensor], r.status.swath_m) for r in readings if r.status.swath_m is not None),
    )
    yield each("windows_total", "Windows tested.", lambda r: r.status.windows)
    yield each(
        "windows_over_threshold_total",
        "Windows over the threshold.",
        lambda r: r.status.windows_over_threshold,
    )
    yield each(
        "watched_seconds_total", "Sample time watched.", lambda r: 3600 * r.status.hours_watched
    )
    yield each("alarms_total", "Passes, less those rejected.", lambda r: r.status.alarms)
    yield each("sensor_restarts_total", "Failures of a detector or source.", lambda r: r.restarts)


def _service_metrics(reading: ServiceReading) -> Iterator[Metric]:
    if reading.broker_connected is not None:
        yield _one("broker_connected", "1 while the broker is connected.", reading.broker_connected)
        yield _one("broker_connections_total", "Connections made.", reading.broker_connections)
    yield _one("alarm_backlog", "Alarm messages not yet delivered.", reading.backlog)
    yield _one("alarms_dropped_total", "Messages lost to a full backlog.", reading.alarms_dropped)
    yield _by(
        "part", "storage_ok", "1 while this part of the storage is sound.", reading.storage_ok
    )
    yield _by("part", "recorded_bytes", "Disk space in use.", reading.recorded_bytes)
    yield _one("unrecorded_samples_total", "Samples the disk lost.", reading.unrecorded_samples)


def _survey_metrics(reading: SurveyReading) -> Iterator[Metric]:
    yield _by("shape", "contacts", "Contacts, less those merged into others.", reading.contacts)
    yield _one("contact_revisions_total", "Revisions of contacts.", reading.revisions)
    yield _one("contact_backlog", "Revisions and acknowledgements to deliver.", reading.backlog)
    yield _one("survey_queue_depth", "Stretches and alarms waiting to be fitted.", reading.waiting)
    yield _by("what", "survey_dropped_total", "Lost to a bound or a failure.", reading.lost)


def _one(name: str, meaning: str, value: float) -> Metric:
    return _family(name, meaning, [], [([], value)])


def _by(label: str, name: str, meaning: str, values: Mapping[str, float]) -> Metric:
    return _family(name, meaning, [label], (([key], value) for key, value in values.items()))


def _family(
    name: str, meaning: str, labels: list[str], rows: Iterable[tuple[list[str], float | None]]
) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"magwatch_{name}", meaning, labels=labels)
    for label_values, value in rows:
        family.add_metric(label_values, math.nan if value is None else value)
    return family


def _histogram(name: str, meaning: str) -> Histogram:
    return Histogram(name, meaning, ["sensor"], buckets=_LATENCY_BUCKETS_S, registry=None)


def _states(status: Status) -> dict[str, float]:
    return {state: state == status.state for state in get_args(State)}


def _near_and_far(values: list[float]) -> dict[str, float | None]:
    return {"near": values[0], "far": values[-1]} if values else {"near": None, "far": None}
