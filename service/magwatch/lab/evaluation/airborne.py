"""Objects added to real survey lines, whose geology is the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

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
    """Lines of total field, and how to add objects and search."""

    lines: Sequence[Samples]
    speed_mps: float = 72.0
    range_m: tuple[float, float] = (70.0, 200.0)
    target_range_m: tuple[float, float] = (80.0, 115.0)
    every_s: float = 45.0
    per_hour: float = 5.0

    def with_objects(self, peak_nt: float, seed: int) -> Crowd:
        """Objects along every line, each up to a fifth of their spacing out of step."""
        samples, rng = Samples.concatenate(self._stretches), np.random.default_rng(seed)
        start_s = samples.columns["time"][0]
        edge_s = _EDGE_SCALES * self.target_range_m[1] / self.speed_mps
        targets = []
        for line in self._stretches:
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
        return sum(float(np.ptp(line.columns["time"])) for line in self._stretches) / 3600

    @cached_property
    def _stretches(self) -> list[Samples]:
        return unbroken(Samples.concatenate(self.lines))


def lines_of(samples: Samples, speed_mps: float = Lines.speed_mps) -> list[Samples]:
    """The time and total field of each line: by the column line, or else between gaps.

    An anomaly is put back on an Earth's field. If the recording has speeds, its time is scaled to
    make their mean ``speed_mps``, so that objects and geology have their true relative widths.
    """
    Sensor.of(samples, Sensor(kind="scalar"))
    time_s, total_nt = samples.columns["time"], samples.columns["f"]
    if abs(np.nanmedian(total_nt)) < _EARTH_NT / 5:
        total_nt = total_nt + _EARTH_NT
    if (moving := samples.column("speed") > 0).any():
        start_s, pace = np.nanmin(time_s), np.mean(samples.columns["speed"][moving]) / speed_mps
        time_s = start_s + (time_s - start_s) * pace
    plain = Samples({"time": time_s, "f": total_nt})
    starts = np.flatnonzero(np.abs(np.diff(samples.column("line"))) > 0) + 1
    if not len(starts):
        return unbroken(plain)
    return [plain[start:stop] for start, stop in pairwise([0, *starts, len(plain)])]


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
