"""Whole surveys, turns and all: false alarms, time watched, and objects found."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks

from magwatch.lab.evaluation import peers
from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.evaluation.scoring import Outcome, rate_row, watch
from magwatch.lab.simulation import (
    Noise,
    Preset,
    Scene,
    Stop,
    Survey,
    Target,
    Taxi,
    Track,
    TrueObject,
)
from magwatch.physics.frames import metres_per_degree
from magwatch_adapters.samples import Floats, Samples

_STOPS = (
    Stop(at_s=0, duration_s=40, lift_m=-2, swing_deg=90),
    Stop(at_s=420, duration_s=60, lift_m=2, swing_deg=180),
)
CASES: dict[str, tuple[Preset, dict[str, Any]]] = {
    "boat": ("boat", {}),
    "drone": ("drone", {}),
    "aircraft": ("aircraft", {}),
    "boat-swell": ("boat", {"swell_nt": 0.3}),
    "boat-1hz": ("boat", {"fix_rate_hz": 1}),
    "drone-1hz": ("drone", {"fix_rate_hz": 1, "between_fixes": "held"}),
    "aircraft-1hz": ("aircraft", {"fix_rate_hz": 1}),
    "boat-layback": ("boat", {"layback_m": 40}),
    "boat-all": ("boat", {"swell_nt": 0.3, "fix_rate_hz": 1, "layback_m": 40}),
    "boat-cut": ("boat", {"turns_cut": True}),
    "drone-stops": ("drone", {"stops": _STOPS}),
    "aircraft-taxi": ("aircraft", {"taxi": Taxi()}),
}
"""A preset and the changes to it."""

_MATCH_DEPTHS = 1.5
"""An alarm finds an object if the sensor was then within so many of its depths, on the map."""
_END_DEPTHS = 3.0
"""An object is at the end of a line if it lies within so many of its depths of one."""


def surveys(
    *, cases: Sequence[str], hours: float, seeds: int, per_hour: float, seed: int
) -> Report:
    """Each case empty for ``hours``, then ``seeds`` times with objects. All start cold."""
    rows = []
    for name in progress(cases, "surveys"):
        preset, changes = CASES[name]
        survey = Survey.preset(preset, seed=seed, **changes)
        rows.append(
            {"case": name, **empty(survey, hours, per_hour), **full(survey, seeds, per_hour)}
        )
    return Report(title=f"Surveys, {per_hour:g} false alarms an hour asked", rows=rows)


def empty(survey: Survey, hours: float, per_hour: float) -> Row:
    """The false alarms of the survey without objects, repeated with the next seeds."""
    alarms, recorded_h, watched_h = 0, 0.0, 0.0
    for seed in itertools.count(survey.seed):
        if watched_h >= hours or recorded_h >= 2 * hours:
            break
        samples = survey.model_copy(update={"seed": seed, "objects": 0}).samples()
        outcome = _watch(survey, samples, per_hour)
        alarms += len(outcome.alarms)
        recorded_h += len(samples) / survey.rate_hz / 3600
        watched_h += outcome.status.hours_watched
    share = watched_h / recorded_h if recorded_h else None
    return {**rate_row(alarms, watched_h), "share_watched": share}


def full(survey: Survey, seeds: int, per_hour: float) -> Row:
    """The objects found on one line or more; and by the analytic signal, with as many picks."""
    found, at_ends, picked = [], [], 0
    for seed in range(survey.seed, survey.seed + seeds):
        this = survey.model_copy(update={"seed": seed})
        samples, objects = this.samples(), this.truth()
        alarms = _watch(this, samples, per_hour).alarms
        places = [(at.lat, at.lon) for alarm in alarms if (at := alarm.sensor_position)]
        found += matched(objects, np.reshape(places, (-1, 2)))
        at_ends += [
            min(each.along_m, this.line_m - each.along_m) < _END_DEPTHS * each.below_m
            for each in objects
        ]
        picked += _picked(this, samples, len(alarms))
    return {
        "objects": len(found),
        "found": sum(found),
        "at_ends": sum(at_ends),
        "found_at_ends": sum(itertools.compress(found, at_ends)),
        "picker_found": picked,
    }


def short_lines(*, seeds: int, per_hour: float, seed: int) -> Report:
    """Single lines of two minutes at 2 m/s, each with two objects of 5 nT, searched to 5-30 m."""
    both = others = 0
    for each in progress(range(seed, seed + seeds), "lines"):
        rng = np.random.default_rng(each)
        passes = zip(rng.uniform((5, 70), (50, 115)), rng.uniform(6, 15, 2), strict=True)
        scene = Scene(
            duration_s=120,
            seed=each,
            track=Track(speed_mps=2),
            noise=Noise(sigma=0.05),
            targets=tuple(Target(cpa_s=s, range_m=m, peak_nt=5) for s, m in passes),
        )
        settings = scene.settings((5, 30), false_alarms_per_hour=per_hour)
        outcome = watch(settings, scene.blocks(), scene.truth())
        both += len(outcome.found) == 2
        others += len(outcome.alarms) - len(outcome.found)
    row: Row = {"lines": seeds, "both_found": both, "other_alarms": others}
    return Report(title="Two objects of 5 nT on a line of two minutes", rows=[row])


def matched(objects: Sequence[TrueObject], places: Floats) -> list[bool]:
    """Whether each object has one of the places, (n, 2) in degrees, near it and to itself."""
    lat, lon, below_m = np.reshape(
        [(o.lat, o.lon, o.below_m) for o in objects], (-1, 3, 1)
    ).transpose(1, 0, 2)
    per_lat, per_lon = metres_per_degree(lat)
    east = (places[:, 1] - lon + 180) % 360 - 180
    near = np.hypot((places[:, 0] - lat) * per_lat, east * per_lon) <= _MATCH_DEPTHS * below_m
    rows, columns = linear_sum_assignment(near, maximize=True)
    found: list[bool] = np.isin(np.arange(len(objects)), rows[near[rows, columns]]).tolist()
    return found


def _watch(survey: Survey, samples: Samples, per_hour: float) -> Outcome:
    return watch(survey.settings(false_alarms_per_hour=per_hour), [samples])


def _picked(survey: Survey, samples: Samples, count: int) -> int:
    """The picker is told the true path and its turns, and gets the setting that finds the most."""
    path, objects, best = survey.path(), survey.truth(), 0
    shortest, longest = np.multiply(survey.below_m, survey.rate_hz / survey.speed_mps)
    lines = np.split(samples.column("f"), np.flatnonzero(np.diff(path.line)) + 1)
    for _, envelope in peers.analytic_signal(shortest, longest):
        amplitude = np.concatenate([envelope(line) for line in lines]) * (path.line >= 0)
        rows, peaks = find_peaks(amplitude, prominence=0, distance=3 * shortest, wlen=8 * longest)
        rows = rows[np.argsort(-peaks["prominences"])[:count]]
        best = max(best, sum(matched(objects, np.column_stack([path.lat[rows], path.lon[rows]]))))
    return best
