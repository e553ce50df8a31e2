"""magwatch beside its peers on real noise, at an equal count of false alarms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Self

import numpy as np
from scipy.signal import find_peaks

from magwatch.lab.evaluation import peers
from magwatch.lab.evaluation.recorded import Trial
from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.evaluation.scoring import (
    MATCH_SCALES,
    level_for,
    pd_panel,
)
from magwatch.lab.simulation import Sensor
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import REFERENCE_PREFIX, TRIAXIAL, Floats

_DEAD_SCALES = 4
"""Peaks of a peer's statistic count as one alarm within this many of the longest time scale."""


def comparison(trial: Trial, peaks_nt: Sequence[float]) -> Report:
    """The peak for Pd 0.9, with every detector held to the false alarms that mode scalar raises.

    The peers get the very threshold that gives that count, and the best of their settings on
    these very targets. magwatch gets neither advantage.
    """
    peaks_nt = sorted(peaks_nt)
    scalar = replace(trial.without_reference(), mode="scalar")
    if not scalar.has("f"):
        raise InputError("the comparison needs a total field, f")
    series = _Series.of(scalar)
    allowed = len(scalar.run(None).alarms)
    results = {"magwatch scalar": _own(scalar, peaks_nt, allowed)}
    scales = [range_m / trial.speed_mps * series.rate_hz for range_m in trial.range_m]
    results["orthonormal basis"] = series.best(peers.basis_functions(*scales), peaks_nt, allowed)
    summary: Row = {}
    if find_spec("obspy"):
        results["ObsPy STA/LTA"] = series.best(peers.sta_lta(*scales), peaks_nt, allowed)
    else:
        summary["left_out"] = "STA/LTA, which needs magwatch[peers]"
    if trial.has(*TRIAXIAL, *(REFERENCE_PREFIX + name for name in TRIAXIAL)):
        for name, one in (("magwatch vector", scalar), ("magwatch vector, reference", trial)):
            results[name] = _own(replace(one, mode="vector"), peaks_nt, allowed)
    rows: list[Row] = [
        {
            "detector": name,
            "false_alarms": result.false_alarms,
            **{f"peak_nt_for_pd_{pd}": level_for(pd, peaks_nt, result.pds) for pd in (0.5, 0.9)},
        }
        for name, result in results.items()
    ]
    summary |= {f"tuning.{name}": one.tuning for name, one in results.items() if one.tuning}
    curves = {name: result.pds for name, result in results.items()}
    return Report(
        title=f"{len(series.windows)} dipoles in real noise, at up to {allowed} false alarms",
        rows=rows,
        summary=summary,
        panels=[pd_panel("Peak (nT)", peaks_nt, curves, log_x=True)],
    )


@dataclass(frozen=True)
class _Result:
    false_alarms: int
    pds: list[float]
    tuning: str | None = None


def _own(trial: Trial, peaks_nt: Sequence[float], allowed: int) -> _Result:
    """If the trial raises more false alarms than allowed, its weakest alarms are dropped."""
    margins = [alarm.statistic / alarm.threshold for alarm in trial.run(None).alarms]
    least = _level_passed_by(allowed, margins)
    pds = []
    for peak_nt in progress(peaks_nt, trial.mode):
        run = trial.run(peak_nt)
        kept = [alarm for alarm in run.alarms if alarm.statistic / alarm.threshold > least]
        pds.append(replace(run, alarms=kept).pd)
    return _Result(min(len(margins), allowed), pds)


def _level_passed_by(count: int, values: Iterable[float]) -> float:
    ranked = sorted(values, reverse=True)
    return ranked[count] if len(ranked) > count else 0.0


@dataclass(frozen=True)
class _Series:
    """A trial's total field on an even grid with its gaps bridged, as the peers need it."""

    rate_hz: float
    noise_nt: Floats
    unit_targets_nt: Floats
    windows: list[slice]
    longest: int

    @classmethod
    def of(cls, trial: Trial) -> Self:
        rate_hz = Sensor.of(trial.samples).rate_hz
        added, passes = trial.with_targets(1.0)
        time, total = trial.samples.columns["time"], trial.samples.columns["f"]
        valid = np.flatnonzero(np.isfinite(total))
        valid = valid[np.unique(time[valid], return_index=True)[1]]
        grid = np.arange(time[valid[0]], time[valid[-1]], 1 / rate_hz)
        noise, targets = (
            np.interp(grid, time[valid], values[valid])
            for values in (total - total[valid[0]], added.columns["f"] - total)
        )
        # A trigger marks an onset, not a centre: the peers get the slack of the longest scale.
        reach_s = trial.longest_s * np.array([-MATCH_SCALES, MATCH_SCALES])
        spans = (truth.cpa_time.timestamp() + reach_s for truth in passes)
        windows = [slice(*np.searchsorted(grid, span)) for span in spans]
        return cls(rate_hz, noise, targets, windows, max(round(trial.longest_s * rate_hz), 1))

    def best(
        self, candidates: Iterable[peers.Candidate], peaks_nt: Sequence[float], allowed: int
    ) -> _Result:
        """The candidate that needs the smallest peak for Pd 0.9, or else finds the most."""
        results = []
        for tuning, statistic in progress(list(candidates), "tuning"):
            # The stretch in which magwatch warms up is not held against the peers either.
            quiet = statistic(self.noise_nt)[30 * self.longest :]
            heights = quiet[find_peaks(quiet, distance=_DEAD_SCALES * self.longest)[0]]
            threshold = _level_passed_by(allowed, heights)
            pds = []
            for peak_nt in peaks_nt:
                over = statistic(self.noise_nt + peak_nt * self.unit_targets_nt) > threshold
                pds.append(float(np.mean([over[window].any() for window in self.windows])))
            results.append(_Result(int(np.sum(heights > threshold)), pds, tuning))
        return min(results, key=lambda one: _rank(peaks_nt, one.pds))


def _rank(peaks_nt: Sequence[float], pds: list[float]) -> tuple[float, float]:
    needed_nt = peaks_nt[0] if min(pds) >= 0.9 else level_for(0.9, peaks_nt, pds)
    return needed_nt or np.inf, -sum(pds)
