"""Simulated flights through the streaming detector."""

from dataclasses import dataclass

import numpy as np

from magwatch import Alarm, Detector, Samples, Status
from magwatch.lab.simulation import Scene, Sensor, Target

KINDS = {
    "scalar": "scalar",
    "axis": "triaxial",
    "vector": "triaxial",
    "modulus": "triaxial",
    "gradient": "gradiometer",
    "tensor": "tensor",
    "invariant1": "tensor",
    "invariant2": "tensor",
}


def flight(*cpa_s, mode="scalar", duration_s=900, range_m=400, energy_db=30, **parts):
    """A scene at 90 m/s and 10 Hz with a target at each time."""
    baseline = {"baseline_m": (0, 0, 10)} if mode == "gradient" else {}
    targets = [Target(cpa_s=at, range_m=range_m, energy_db=energy_db) for at in cpa_s]
    parts = {"sensor": Sensor(kind=KINDS[mode], **baseline), "targets": targets, "seed": 1} | parts
    return Scene(duration_s=duration_s, **parts)


@dataclass
class Watched:
    alarms: list[Alarm]
    status: Status
    """Before the flush."""
    start_s: float

    @property
    def finals(self):
        finals = [alarm for alarm in self.alarms if alarm.verdict in ("dipole", "extended")]
        return sorted(finals, key=lambda alarm: alarm.cpa_time)

    @property
    def times_s(self):
        return [alarm.cpa_time.timestamp() - self.start_s for alarm in self.finals]


def detector_for(scene, *, state=None, on_trace=None, compensation=None, **settings):
    settings = scene.settings(**{"range_m": (150, 900), "pfa": 1e-7} | settings)
    return Detector(settings, compensation=compensation, state=state, on_trace=on_trace)


def watch(scene, samples=None, cuts=(), **settings):
    """Runs the scene, or other samples in its place, cut into blocks at these rows."""
    samples = scene.samples() if samples is None else samples
    detector = detector_for(scene, **settings)
    edges = [0, *sorted(cuts), len(samples)]
    blocks = map(slice, edges, edges[1:])
    alarms = [alarm for block in blocks for alarm in detector.feed(samples[block])]
    status = detector.status()
    return Watched(alarms + detector.flush(), status, scene.start.timestamp())


def columns_of(scene):
    """The scene's samples as arrays that a test may damage."""
    return {name: np.array(column) for name, column in scene.samples().columns.items()}


def watch_columns(scene, columns, **settings):
    return watch(scene, Samples.of(columns), **settings)
