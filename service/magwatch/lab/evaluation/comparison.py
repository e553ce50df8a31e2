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
_SETTLING_SCALES = 30
"""No detector's false alarms count in the first so many of the longest time scale."""
_TARGET_SETS = 4
"""The recording is watched with so many sets of targets: one day's are too few to place Pd 0.9."""


def comparison(trial: Trial, peaks_nt: Sequence[float]) -> Report:
    """The peak for Pd 0.9, with every detector held to the false alarms that mode scalar raises.

    The peers get the very threshold that gives that count, and the best of their settings on this
    very noise; magwatch gets neither advantage. They are tuned on one set of targets, and all are
    scored on others.
    """
    peaks_nt = sorted(peaks_nt)
    scalar = replace(trial.without_reference(), mode="scalar")
    if not scalar.has("f"):
        raise InputError("the comparison needs a total field, f")
    tuning = _Series.of(scalar)
    scoring = [_Series.of(one) for one in _fresh(scalar)]
    allowed = len(_false_margins(scalar))
    results = {"magwatch scalar": _own(scalar, peaks_nt, allowed)}
    scales = [range_m / trial.speed_mps * tuning.rate_hz for range_m in trial.range_m]
    families = {"orthonormal basis": peers.basis_functions(*scales)}
    summary: Row = {}
    if find_spec("obspy"):
        families["ObsPy STA/LTA"] = peers.sta_lta(*scales)
    else:
        summary["left_out"] = "STA/LTA, which needs magwatch[peers]"
    for name, family in families.items():
        best = min(
            progress(list(family), "tuning"),
            key=lambda each: _rank(peaks_nt, _peer(each, [tuning], peaks_nt, allowed).pds),
        )
        results[name] = _peer(best, scoring, peaks_nt, allowed)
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
    count = sum(len(series.windows) for series in scoring)
    return Report(
        title=f"{count} dipoles in real noise, at up to {allowed} false alarms",
        rows=rows,
        summary=summary,
        panels=[pd_panel("Peak (nT)", peaks_nt, curves, log_x=True)],
    )


@dataclass(frozen=True)
class _Result:
    false_alarms: int
    pds: list[float]
    tuning: str | None = None


def _fresh(trial: Trial) -> list[Trial]:
    """The same recording with other targets."""
    return [replace(trial, seed=trial.seed + 1 + index) for index in range(_TARGET_SETS)]


def _false_margins(trial: Trial) -> list[float]:
    """How many times over its threshold each alarm on the recording as it is stands."""
    start_s = np.nanmin(trial.samples.columns["time"]) + _SETTLING_SCALES * trial.longest_s
    alarms = [alarm for alarm in trial.run(None).alarms if alarm.cpa_time.timestamp() >= start_s]
    return [alarm.statistic / alarm.threshold for alarm in alarms]


def _own(trial: Trial, peaks_nt: Sequence[float], allowed: int) -> _Result:
    """If the trial raises more false alarms than allowed, its weakest alarms are dropped."""
    margins = _false_margins(trial)
    least = _level_passed_by(allowed, margins)
    pds = []
    for peak_nt in progress(peaks_nt, trial.mode):
        found = offered = 0
        for run in (one.run(peak_nt) for one in _fresh(trial)):
            kept = [alarm for alarm in run.alarms if alarm.statistic / alarm.threshold > least]
            found += len(replace(run, alarms=kept).found)
            offered += len(run.passes)
        pds.append(found / offered)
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
        reach = np.array([-MATCH_SCALES, MATCH_SCALES])
        spans = (truth.cpa_time.timestamp() + reach * truth.time_scale_s for truth in passes)
        windows = [slice(*np.searchsorted(grid, span)) for span in spans]
        return cls(rate_hz, noise, targets, windows, max(round(trial.longest_s * rate_hz), 1))


def _peer(
    candidate: peers.Candidate, sets: Sequence[_Series], peaks_nt: Sequence[float], allowed: int
) -> _Result:
    """A peer finds a pass if its statistic is over the threshold anywhere in the pass's window."""
    tuning, statistic = candidate
    noise_nt, longest = sets[0].noise_nt, sets[0].longest
    quiet = statistic(noise_nt)[_SETTLING_SCALES * longest :]
    heights = quiet[find_peaks(quiet, distance=_DEAD_SCALES * longest)[0]]
    threshold = _level_passed_by(allowed, heights)
    pds = []
    for peak_nt in peaks_nt:
        found = []
        for series in sets:
            over = statistic(noise_nt + peak_nt * series.unit_targets_nt) > threshold
            found += [over[window].any() for window in series.windows]
        pds.append(float(np.mean(found)))
    return _Result(int(np.sum(heights > threshold)), pds, tuning)


def _rank(peaks_nt: Sequence[float], pds: list[float]) -> tuple[float, float]:
    """Lowest for the smallest peak at Pd 0.9, or else for the most found."""
    needed_nt = peaks_nt[0] if min(pds) >= 0.9 else level_for(0.9, peaks_nt, pds)
    return needed_nt or np.inf, -sum(pds)
