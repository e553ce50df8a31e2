"""The streaming detector on simulated flights: 90 m/s, 10 Hz, range unknown in 150-900 m."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.evaluation.scoring import (
    KINDS,
    fly,
    level_for,
    pd_panel,
    rate_row,
    with_passes,
)
from magwatch.lab.simulation import Navigation, Noise, Scene, Sensor, Track, Truth, random_glitches
from magwatch.messages import Alarm

RANGE_M = (150.0, 900.0)
NOISES = {"white": Noise(), "autoregressive": Noise(ar=(1.2, -0.3))}


def window_rate(
    *, modes: Sequence[str], noises: Sequence[str], pfa: float, hours: float, seed: int
) -> Report:
    """The share of windows over the threshold, in noise that the detector must learn."""
    rows: list[Row] = []
    for mode, noise in progress(list(product(modes, noises)), "cases"):
        scene = _scene(mode, seed, noise=NOISES[noise], duration_s=hours * 3600)
        status = fly(scene, scene.settings(RANGE_M, mode=mode, pfa=pfa)).status
        windows, over = status.windows, status.windows_over_threshold
        ratio = over / windows / pfa if windows else None
        rows.append(
            {"mode": mode, "noise": noise, "windows": windows, "over": over, "ratio": ratio}
        )
    return Report(title=f"Windows over the threshold, as a ratio to pfa = {pfa:g}", rows=rows)


def alarm_rate(
    *, modes: Sequence[str], noises: Sequence[str], per_hour: float, hours: float, seed: int
) -> Report:
    """False alarms an hour, in noise that the detector must learn."""
    rows: list[Row] = []
    for mode, noise in progress(list(product(modes, noises)), "cases"):
        scene = _scene(mode, seed, noise=NOISES[noise], duration_s=hours * 3600)
        run = fly(scene, scene.settings(RANGE_M, mode=mode, false_alarms_per_hour=per_hour))
        rate = rate_row(len(run.alarms), run.status.hours_watched)
        rows.append({"mode": mode, "noise": noise, **rate, "rejected": run.rejected})
    return Report(title=f"False alarms, with {per_hour:g} an hour asked for", rows=rows)


def sensitivity(
    *, modes: Sequence[str], energies_db: Sequence[float], per_hour: float, passes: int, seed: int
) -> Report:
    """Pd against signal energy in white noise, for random moments, sides and ranges."""
    scenes = {mode: _scene(mode, seed) for mode in modes}
    title = f"Pd against Σs²/σ², at {per_hour:g} false alarms an hour"
    return _energy_ladder(title, scenes, sorted(energies_db), per_hour, passes)


def rolling(
    *, energies_db: Sequence[float], error_deg: float, error_s: float, passes: int, seed: int
) -> Report:
    """Modes vector and scalar on the very same samples of a rolling triaxial sensor."""
    scene = Scene(
        seed=seed,
        sensor=Sensor(kind="triaxial"),
        track=Track(sway_deg=(5, 2, 2)),
        navigation=Navigation(attitude_error_deg=error_deg, attitude_error_s=error_s),
    )
    title = (
        f"A rolling triaxial sensor with {error_deg:g}° of attitude error, 1 false alarm an hour"
    )
    scenes = {"vector": scene, "scalar": scene}
    return _energy_ladder(title, scenes, sorted(energies_db), 1.0, passes)


def accuracy(*, mode: str, energies_db: Sequence[float], passes: int, seed: int) -> Report:
    """Median errors of the final estimates, and how soon an alarm is first raised."""
    rows: list[Row] = []
    for energy_db in progress(energies_db, "energies"):
        scene = with_passes(_scene(mode, seed), passes, RANGE_M, energy_db=energy_db)
        run = fly(scene, scene.settings(RANGE_M, mode=mode, pfa=1e-8))
        row: Row = {"energy_db": energy_db, "passes": passes, "found": len(found := run.found)}
        row |= {"other_alarms": len(run.alarms) - len(found), "rejected": run.rejected}
        for name, error in _ERRORS.items():
            known = [value for pair in found if (value := error(*pair)) is not None]
            row[name] = float(np.median(known)) if known else None
        rows.append(row)
    title = (
        f"Median errors in mode {mode} at pfa 1e-8: range and moment relative, "
        "across track over the range D, times over D/V"
    )
    return Report(title=title, rows=rows)


def glitches(*, mode: str, count: int, hours: float, seed: int) -> Report:
    """1 nT targets in 0.1 nT of noise at pfa 1e-7, without and with glitches at random times."""
    passes = max(round(hours * 3600 / 400) - 1, 1)
    clean = with_passes(_scene(mode, seed), passes, RANGE_M, peak_nt=1.0)
    faults = random_glitches(count, 0, clean.duration_s or 0, seed)
    rows: list[Row] = []
    for scene in (clean, clean.model_copy(update={"glitches": faults})):
        run = fly(scene, scene.settings(RANGE_M, mode=mode, pfa=1e-7))
        mended, refused = sum(run.status.glitches.values()), sum(run.status.rejected.values())
        counts: Row = {"mended": mended, "records_refused": refused}
        rows.append({"glitches": len(scene.glitches), **run.row(), **counts})
    return Report(title=f"Targets among spikes, steps, gaps and fill values, {mode}", rows=rows)


def _scene(mode: str, seed: int, **others: object) -> Scene:
    return Scene.model_validate({"sensor": {"kind": KINDS[mode]}, "seed": seed, **others})


def _energy_ladder(
    title: str, scenes: dict[str, Scene], energies_db: list[float], per_hour: float, passes: int
) -> Report:
    rows: list[Row] = []
    curves: dict[str, list[float]] = {mode: [] for mode in scenes}
    for mode, energy_db in progress(list(product(scenes, energies_db)), "cases"):
        scene = with_passes(scenes[mode], passes, RANGE_M, energy_db=energy_db)
        run = fly(scene, scene.settings(RANGE_M, mode=mode, false_alarms_per_hour=per_hour))
        curves[mode].append(run.pd)
        rows.append({"mode": mode, "energy_db": energy_db, **run.row()})
    summary: Row = {
        f"energy_db_for_pd_{pd}.{mode}": level_for(pd, energies_db, curve)
        for pd in (0.5, 0.9)
        for mode, curve in curves.items()
    }
    panel = pd_panel("Σs²/σ² (dB)", energies_db, curves)
    return Report(title=title, rows=rows, summary=summary, panels=[panel])


def _off(estimate: float | None, true: float, scale: float) -> float | None:
    return None if estimate is None else abs(estimate - true) / scale


_ERRORS: dict[str, Callable[[Truth, Alarm], float | None]] = {
    "range": lambda truth, alarm: _off(alarm.range_m, truth.range_m, truth.range_m),
    "across": lambda truth, alarm: _off(alarm.across_track_m, truth.across_track_m, truth.range_m),
    "moment": lambda truth, alarm: _off(alarm.moment_am2, truth.moment_am2, truth.moment_am2),
    "time": lambda truth, alarm: (
        abs(alarm.cpa_time - truth.cpa_time).total_seconds() / truth.time_scale_s
    ),
    "raised_after": lambda truth, alarm: (
        (alarm.raised_time - truth.cpa_time).total_seconds() / truth.time_scale_s
    ),
}
