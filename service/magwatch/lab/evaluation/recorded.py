"""The streaming detector on real noise, with simulated dipoles added to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from magwatch.lab.evaluation.report import Report, progress
from magwatch.lab.evaluation.scoring import (
    KINDS,
    MATCH_SCALES,
    SCALES_APART,
    Outcome,
    pd_panel,
    rate_row,
    watch,
)
from magwatch.lab.simulation import Injector, Noise, Passes, Scene, Sensor, Track, Truth
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import REFERENCE_PREFIX, Samples


@dataclass(frozen=True)
class Trial:
    """A recording that is taken to hold no target, and the passes to add to it."""

    samples: Samples
    mode: str
    speed_mps: float
    range_m: tuple[float, float]
    target_range_m: tuple[float, float]
    per_hour: float
    targets_per_hour: float
    seed: int

    def run(self, peak_nt: float | None) -> Outcome:
        """Watch it with targets of this size, or as it is."""
        settings = self._scene().settings(
            self.range_m, mode=self.mode, false_alarms_per_hour=self.per_hour
        )
        samples, passes = self.with_targets(peak_nt) if peak_nt else (self.samples, [])
        return watch(settings, [samples], passes)

    def with_targets(self, peak_nt: float) -> tuple[Samples, list[Truth]]:
        passes = Passes(
            first_s=SCALES_APART * self.longest_s,
            every_s=3600 / self.targets_per_hour,
            range_m=self.target_range_m,
            peak_nt=peak_nt,
        )
        injector = Injector(self._scene().model_copy(update={"targets": passes}))
        samples, time = injector.add(self.samples), self.samples.columns["time"]
        # A pass that falls in a gap or off the end was never offered to any detector.
        offered = [
            truth
            for truth in injector.truth()
            if np.abs(time - truth.cpa_time.timestamp()).min() <= truth.time_scale_s
            and truth.cpa_time.timestamp() + MATCH_SCALES * truth.time_scale_s <= time.max()
        ]
        if not offered:
            raise InputError(f"too short for a pass: the first comes after {passes.first_s:g} s")
        return samples, offered

    def without_reference(self) -> Self:
        columns = self.samples.columns
        own = {name: columns[name] for name in columns if not name.startswith(REFERENCE_PREFIX)}
        return replace(self, samples=Samples(own))

    def has(self, *names: str) -> bool:
        return all(np.isfinite(self.samples.column(name)).any() for name in names)

    @property
    def longest_s(self) -> float:
        return self.range_m[1] / self.speed_mps

    def _scene(self) -> Scene:
        kind = KINDS[self.mode] if self.mode != "scalar" or self.has("f") else "triaxial"
        sensor = Sensor.of(self.samples, Sensor(kind=kind))
        track = Track(speed_mps=self.speed_mps, course_deg=0)
        return Scene(sensor=sensor, track=track, noise=Noise(sigma=0), seed=self.seed)


def added_targets(trial: Trial, peaks_nt: Sequence[float]) -> Report:
    """False alarms on the recording as it is, and Pd for targets of each size."""
    peaks_nt = sorted(peaks_nt)
    runs = [trial.run(peak_nt) for peak_nt in progress(peaks_nt, "sizes")]
    clean = trial.run(None)
    rate = rate_row(len(clean.alarms), clean.status.hours_watched) | {"rejected": clean.rejected}
    return Report(
        title=f"Dipoles in real noise: mode {trial.mode}, {trial.per_hour:g} false alarms an hour",
        rows=[{"peak_nt": peak, **run.row()} for peak, run in zip(peaks_nt, runs, strict=True)],
        summary={f"without_targets.{name}": value for name, value in rate.items()},
        panels=[pd_panel("Peak (nT)", peaks_nt, {trial.mode: [run.pd for run in runs]})],
    )
