"""What the service costs while sensors stream at 1 kHz in real time."""

import time
from dataclasses import dataclass

from magwatch.lab.bench import workload
from magwatch.lab.bench.results import BenchError, Figure, brief
from magwatch.lab.bench.rig import Rig, live_rig
from magwatch.lab.simulation import Navigation, Scene, Target
from magwatch_adapters.samples import TRIAXIAL, Samples

_RATE_HZ = 1000
_PACKET_ROWS = 10
_BURST_ROWS = 2000
_SETTLE_S = 6.0
"""Long enough for the service to give back the memory of the hurried warm-up."""
_KEEPING_UP_S = 2.0
_PASSES_S = {False: (290.0,), True: (280.0, 400.0)}
"""By whether the sensor is located. The warm-up takes 260 s."""


@dataclass(frozen=True)
class _Load:
    core_percent: float
    resident_mb: float
    peak_mb: float
    alarms: int
    dropped: int
    behind_s: float


def one_sensor_figures(*, seconds: float) -> list[Figure]:
    """Its samples carry positions, so that its passes become contacts."""
    load = _measure(1, seconds, located=True)
    return [
        Figure(
            name="live_cpu",
            measure="Live, one 1 kHz sensor with contacts, share of a core",
            value=load.core_percent,
            unit="%",
            at_most=10,
            note=f"Samples dropped: {load.dropped}. Alarms heard: {load.alarms}",
        ),
        Figure(
            name="live_memory",
            measure="Live, one 1 kHz sensor with contacts, resident memory",
            value=load.resident_mb,
            unit="MB",
            at_most=170,
            note=f"{brief(load.peak_mb)} MB at the peak of the hurried warm-up",
        ),
    ]


def many_sensor_figures(*, sensors: int, seconds: float) -> list[Figure]:
    """Held to one core, the service cannot take more: overload shows as loss or as lag."""
    load, measure = _measure(sensors, seconds), f"Live, {sensors} sensors at 1 kHz on one core"
    return [
        Figure(
            name="many_dropped",
            measure=f"{measure}, dropped",
            value=load.dropped,
            unit="samples",
            at_most=0,
            note=f"{brief(load.core_percent)} % of the core, {brief(load.resident_mb)} MB."
            f" Alarms heard: {load.alarms}",
        ),
        Figure(
            name="many_lag",
            measure=f"{measure}, lag at the end",
            value=load.behind_s,
            unit="s",
            at_most=_KEEPING_UP_S,
            note="Up to 0.5 s of it is the age of the metrics",
        ),
    ]


def _measure(sensors: int, seconds: float, *, located: bool = False) -> _Load:
    """Hurries through the warm-up, and measures over the ``seconds`` around the last pass.

    A located sensor has had a pass before that, so whatever fits contacts is in memory.
    """
    passes_s = _PASSES_S[located]
    targets = tuple(Target(cpa_s=at_s, range_m=300, energy_db=30) for at_s in passes_s)
    scene = workload.flight(round(passes_s[-1] + seconds * 2 / 3), rate_hz=_RATE_HZ)
    scene = scene.model_copy(update={"targets": targets})
    samples = workload.as_logged(_with_fixes(scene) if located else scene.samples())
    hurried = len(samples) - round((_SETTLE_S + seconds) * _RATE_HZ)
    packets = _packets(samples[hurried:], _PACKET_ROWS)
    settling = round(_SETTLE_S * _RATE_HZ / _PACKET_ROWS)
    with live_rig(sensors, scene.settings(workload.RANGE_M), workload.csv_header(samples)) as rig:
        for burst in _packets(samples[:hurried], _BURST_ROWS):
            rig.send(burst)
        rig.catch_up(hurried)
        if located:
            rig.service.wait_for(lambda: rig.broker.contacts, "publish a contact")
        _stream(rig, packets[:settling])
        before = rig.metrics()
        began_s, cpu_s = time.monotonic(), rig.service.cpu_s()
        resident_mb = _stream(rig, packets[settling:])
        share = (rig.service.cpu_s() - cpu_s) / (time.monotonic() - began_s)
        rig.catch_up(len(samples))
        behind_s = time.monotonic() - began_s - seconds
        after, peak_mb = rig.metrics(), rig.service.memory_mb("VmHWM")
    watched_s = (after["watched_seconds_total"] - before["watched_seconds_total"]) / sensors
    if watched_s < seconds / 2:
        raise BenchError(f"the sensors watched for only {watched_s:.0f} s of {seconds:.0f}")
    lost = ("rejected_total", "unrecorded_samples_total")
    dropped = round(sum(after[name] - before[name] for name in lost))
    return _Load(100 * share, resident_mb, peak_mb, rig.broker.raised.qsize(), dropped, behind_s)


def _with_fixes(scene: Scene) -> Samples:
    columns = scene.model_copy(update={"navigation": Navigation(attitude=False)}).samples().columns
    return Samples({name: columns[name] for name in ("time", *TRIAXIAL, "lat", "lon")})


def _packets(samples: Samples, rows: int) -> list[bytes]:
    return [workload.csv_lines(samples[at : at + rows]) for at in range(0, len(samples), rows)]


def _stream(rig: Rig, packets: list[bytes]) -> float:
    """Sends each packet when it is due, and returns the most memory that the service held."""
    began_s, resident_mb = time.monotonic(), 0.0
    for number, packet in enumerate(packets, 1):
        time.sleep(max(0.0, began_s + number * _PACKET_ROWS / _RATE_HZ - time.monotonic()))
        rig.send(packet)
        resident_mb = max(resident_mb, rig.service.memory_mb())
    return resident_mb
