"""How far away a given target is found."""

import numpy as np

from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.evaluation.scoring import fly, level_for, pd_panel, with_passes
from magwatch.lab.simulation import Scene
from magwatch_adapters.errors import InputError

_MARGINAL_DB = 16.0
_LADDER = (1.6, 1.35, 1.15, 1.0, 0.87, 0.75, 0.6, 0.45)
"""Ranges to fly, over the one at which the median pass is marginal."""
_SEARCHED = (0.3, 1.8)
_FEWEST_SAMPLES_PER_SCALE = 3.0
_MOST_SAMPLES_PER_SCALE = 60.0


def detection_range(
    scene: Scene, *, mode: str, moment_am2: float, per_hour: float, passes: int
) -> Report:
    """Flies random passes at a ladder of ranges through the streaming detector, in white noise.

    So the answer includes all that the detector loses by not knowing range, time and noise.
    """
    marginal_m = _marginal_range_m(scene, moment_am2)
    scene = _thinned(scene, marginal_m)
    near_m, far_m = (marginal_m * share for share in _SEARCHED)
    settings = scene.settings((near_m, far_m), mode=mode, false_alarms_per_hour=per_hour)
    ranges_m = [marginal_m * share for share in _LADDER]
    rows: list[Row] = []
    pds = []
    for range_m in progress(ranges_m, "ranges"):
        flown = with_passes(
            scene, passes, (range_m, range_m), farthest_m=far_m, moment_am2=moment_am2
        )
        run = fly(flown, settings)
        peak_nt = float(np.median([truth.peak_nt for truth in run.passes]))
        rows.append({"range_m": range_m, "median_peak_nt": peak_nt, "pd": run.pd})
        pds.append(run.pd)
    return Report(
        title=(
            f"{moment_am2:g} A·m² in mode {mode}, searching {near_m:.3g}-{far_m:.4g} m "
            f"at {per_hour:g} false alarms an hour"
        ),
        rows=rows[::-1],
        summary={f"range_m_for_pd_{pd}": level_for(pd, ranges_m, pds) for pd in (0.9, 0.5)},
        panels=[pd_panel("Range (m)", ranges_m, {mode: pds})],
    )


def _marginal_range_m(scene: Scene, moment_am2: float) -> float:
    # Energy is amplitude squared times duration: range⁻⁵ for a field, range⁻⁷ for a gradient.
    db_per_decade = 70 if scene.sensor.reads_gradient else 50
    probe_m = 100 * scene.track.speed_mps / scene.sensor.rate_hz
    probes = with_passes(scene, 50, (probe_m, probe_m), moment_am2=moment_am2).truth()
    energy_db = np.median([truth.energy_db or 0.0 for truth in probes])
    return float(probe_m * 10 ** ((energy_db - _MARGINAL_DB) / db_per_decade))


def _thinned(scene: Scene, range_m: float) -> Scene:
    """The scene at no higher rate than these passes need, with the same noise density."""
    samples = range_m / scene.track.speed_mps * scene.sensor.rate_hz
    if samples < _FEWEST_SAMPLES_PER_SCALE:
        raise InputError(
            f"this target fades at about {range_m:.3g} m, where a pass lasts too few samples: "
            "raise the rate or lower the speed"
        )
    kept = min(_MOST_SAMPLES_PER_SCALE / samples, 1.0)
    sensor = scene.sensor.model_copy(update={"rate_hz": scene.sensor.rate_hz * kept})
    sigma = float(np.mean(scene.noise.sigma) * np.sqrt(kept))
    noise = scene.noise.model_copy(update={"sigma": sigma})
    return scene.model_copy(update={"sensor": sensor, "noise": noise})
