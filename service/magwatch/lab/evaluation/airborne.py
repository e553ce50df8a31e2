"""Objects added to real survey lines, whose geology is the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from magwatch.lab.evaluation.crowd import Crowd, unbroken
from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.simulation import Injector, Noise, Scene, Sensor, Target, Track
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Samples

_EDGE_SCALES = 3
"""No object lies within so many of its longest D/V from the end of a line."""
_EARTH_NT = 50_000.0


@dataclass(frozen=True)
class Lines:
    """Stretches of total field with gaps between them, and how to add objects and search."""

    lines: Sequence[Samples]
    speed_mps: float = 72.0
    range_m: tuple[float, float] = (70.0, 200.0)
    target_range_m: tuple[float, float] = (80.0, 115.0)
    every_s: float = 45.0
    per_hour: float = 5.0

    def with_objects(self, peak_nt: float, seed: int) -> Crowd:
        """Objects along every line, each up to a fifth of their spacing out of step."""
        samples, rng = Samples.concatenate(self.lines), np.random.default_rng(seed)
        start_s = samples.columns["time"][0]
        edge_s = _EDGE_SCALES * self.target_range_m[1] / self.speed_mps
        targets = []
        for line in self.lines:
            first_s, last_s = line.columns["time"][[0, -1]] - start_s
            places_s = np.arange(first_s + self.every_s / 2, last_s, self.every_s)
            places_s += self.every_s * rng.uniform(-0.2, 0.2, len(places_s))
            targets += [
                Target(cpa_s=at_s, range_m=rng.uniform(*self.target_range_m), peak_nt=peak_nt)
                for at_s in places_s
                if first_s + edge_s <= at_s <= last_s - edge_s
            ]
        if not targets:
            raise InputError(f"no line is long enough for an object every {self.every_s:g} s")
        scene = Scene(
            seed=seed,
            sensor=Sensor.of(samples, Sensor(kind="scalar")),
            track=Track(speed_mps=self.speed_mps),
            noise=Noise(sigma=0),
            targets=tuple(targets),
        )
        injector = Injector(scene)
        settings = scene.settings(self.range_m, false_alarms_per_hour=self.per_hour)
        return Crowd(injector.add(samples), settings, injector.truth())

    @property
    def hours(self) -> float:
        return sum(float(np.ptp(line.columns["time"])) for line in self.lines) / 3600


def lines_of(samples: Samples) -> list[Samples]:
    """The time and total field of each line. An anomaly is put back on an Earth's field."""
    Sensor.of(samples, Sensor(kind="scalar"))
    total_nt = samples.columns["f"]
    if abs(np.nanmedian(total_nt)) < _EARTH_NT / 5:
        total_nt = total_nt + _EARTH_NT
    return unbroken(Samples({"time": samples.columns["time"], "f": total_nt}))


def added_objects(lines: Lines, peaks_nt: Sequence[float], seeds: Sequence[int]) -> Report:
    """The picker keeps as many peaks as magwatch has alarms."""
    rows: list[Row] = []
    for peak_nt, seed in progress(list(product(peaks_nt, seeds)), "cases"):
        crowd = lines.with_objects(peak_nt, seed)
        run = crowd.watch()
        rows.append(
            {
                "peak_nt": peak_nt,
                "seed": seed,
                **run.row(),
                "others_per_hour": (len(run.alarms) - len(run.found)) / lines.hours,
                "picker_found": len(crowd.picked(len(run.alarms))),
            }
        )
    title = (
        f"An object every {lines.every_s:g} s on {len(lines.lines)} real lines of "
        f"{lines.hours:.3g} h, with {lines.per_hour:g} false alarms an hour asked for"
    )
    return Report(title=title, rows=rows)
