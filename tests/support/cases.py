"""A boat at 2 m/s and 10 Hz that passes two objects of 10 nT, 12 m below, for tests to spoil."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pytest

from magwatch import Alarm, Detector, DetectorSettings, Samples, Status
from magwatch.physics.dipole import dipole_field

START_S = datetime(2025, 6, 10, 10, tzinfo=UTC).timestamp()
PASSES_S = (300, 450)
EARTH_NT = np.array([20_000.0, 1200.0, 44_000.0])


def anomaly_nt(elapsed_s, sensor_m=(0, 0, 0)):
    """North, east and down, on a track to the north."""
    track_m = np.outer(2 * elapsed_s, [1, 0, 0]) + sensor_m
    moment_am2 = np.array([0, 0, 10 * 12**3 / 200])
    return sum(dipole_field(track_m - [2 * at_s, 0, 12], moment_am2) for at_s in PASSES_S)


def voyage(*names, rate_hz=10, seconds=600, seed=1):
    """``time`` and the named columns, by default ``f``. Sensor 2 of a pair lies 1 m below."""
    elapsed_s = np.arange(round(seconds * rate_hz)) / rate_hz
    down = anomaly_nt(elapsed_s)[:, 2]
    fields = dict(zip(("bx", "by", "bz"), (EARTH_NT + anomaly_nt(elapsed_s)).T, strict=True))
    fields |= {"f": 48_000 + down, "f1": 48_000 + down}
    fields["f2"] = 48_000 + anomaly_nt(elapsed_s, (0, 0, 1))[:, 2]
    rng = np.random.default_rng(seed)
    noisy = {name: rng.normal(fields[name], 0.05).round(3) for name in names or ("f",)}
    return {"time": START_S + elapsed_s} | noisy


@dataclass
class Run:
    alarms: list[Alarm]
    statuses: dict[int, Status]
    """After so many rows."""
    status: Status
    """After the flush."""

    @property
    def finals(self):
        kept = (a for a in self.alarms if a.state == "final" and a.verdict != "rejected")
        return sorted(kept, key=lambda alarm: alarm.cpa_time)

    @property
    def times_s(self):
        return [alarm.cpa_time.timestamp() - START_S for alarm in self.finals]

    def assert_both_objects(self, times_s=PASSES_S):
        assert self.times_s == pytest.approx(times_s, abs=0.3)
        assert [alarm.range_m for alarm in self.finals] == pytest.approx([12, 12], rel=0.06)
        assert [alarm.peak_nt for alarm in self.finals] == pytest.approx([10, 10], rel=0.06)


def run(columns, cuts=(), compensation=None, **settings):
    """Feeds the columns in blocks that end at these rows."""
    samples = Samples.of(columns)
    task = {"range_m": (8, 16), "speed_mps": 2, "pfa": 1e-7} | settings
    detector = Detector(DetectorSettings(**task), compensation=compensation)
    alarms, statuses, start = [], {}, 0
    for stop in sorted({*cuts, len(samples)}):
        alarms += detector.feed(samples[start:stop])
        statuses[stop], start = detector.status(), stop
    return Run(alarms + detector.flush(), statuses, detector.status())
