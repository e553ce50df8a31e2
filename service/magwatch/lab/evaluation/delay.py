"""How soon a strong pass is raised, whatever came before it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from magwatch.lab.evaluation import seabed
from magwatch.lab.evaluation.crowd import Crowd
from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.evaluation.seabed import Tow
from magwatch.lab.simulation import Glitch, Target

PRELUDES = ("nothing", "object", "litter", "wreck", "spike", "step", "gap")
PROMPT_SCALES = 2.0

_EPISODE_S = 150.0
_LEAD_S = (20.0, 60.0)
"""How long before the pass its prelude ends."""
_CUTS_SCALES = np.concatenate([np.arange(-20, 50) / 10, np.arange(5, 60)])
"""Where the stream is cut about a pass, in its D/V. A delay is rounded up to the next cut."""


def delays(
    tows: Sequence[Tow], *, preludes: Sequence[str], energies_db: Sequence[float], passes: int
) -> Report:
    """From the closest approach to the sample whose feeding returns the ``raised`` message."""
    rows: list[Row] = []
    for tow, prelude, energy_db in progress(list(product(tows, preludes, energies_db)), "cases"):
        crowd = passes_after(tow, prelude, energy_db, passes)
        run = crowd.watch(_fine_cuts(crowd))
        scales = [
            (run.heard_s[alarm.id] - truth.cpa_time.timestamp()) / truth.time_scale_s
            for truth, alarm in run.found
        ]
        rows.append(
            {
                **tow.row(),
                "after": prelude,
                "energy_db": energy_db,
                "passes": passes,
                "found": len(scales),
                "prompt": sum(int(delay <= PROMPT_SCALES) for delay in scales),
                "median": float(np.median(scales)) if scales else None,
                "longest": max(scales, default=None),
                "rejected": run.rejected,
            }
        )
    title = f"Delay of the raised message in D/V; prompt is {PROMPT_SCALES:g} or less"
    return Report(title=title, rows=rows)


def passes_after(tow: Tow, prelude: str, energy_db: float, count: int) -> Crowd:
    """Passes anywhere in the range searched, each 20 to 60 s after a prelude of its own."""
    rng = np.random.default_rng(tow.seed)
    *starts_s, end_s = tow.episodes_s(count, _EPISODE_S * seabed.SPEED_MPS)
    near_m, far_m = tow.range_m
    ranges_m = near_m * (far_m / near_m) ** rng.random(count)
    timed = [
        Target(cpa_s=start_s + _EPISODE_S, range_m=range_m, energy_db=energy_db)
        for start_s, range_m in zip(starts_s, ranges_m, strict=True)
    ]
    before = [
        event
        for target in timed
        for event in _events(prelude, target.cpa_s - rng.uniform(*_LEAD_S), rng)
    ]
    crowd = tow.over(
        [*timed, *(event for event in before if isinstance(event, Target))],
        end_s,
        [event for event in before if isinstance(event, Glitch)],
    )
    timed_s = {target.cpa_s for target in timed}
    return replace(crowd, passes=[truth for truth in crowd.passes if truth.cpa_s in timed_s])


def _events(prelude: str, end_s: float, rng: np.random.Generator) -> Sequence[Target | Glitch]:
    match prelude:
        case "object":
            return [Target(cpa_s=end_s, range_m=seabed.OBJECT_RANGE_M[1], peak_nt=875)]
        case "litter":
            return seabed.litter(15, end_s - 120, end_s, rng)
        case "wreck":
            return seabed.wreck(end_s - seabed.WRECK_LENGTH_M / seabed.SPEED_MPS / 2, 875, rng)
        case "spike" | "step":
            return [Glitch(kind=prelude, at_s=end_s, size=200)]
        case "gap":
            return [Glitch(kind="gap", at_s=end_s - 30, duration_s=30)]
    return []


def _fine_cuts(crowd: Crowd) -> list[int]:
    times_s = [one.cpa_time.timestamp() + _CUTS_SCALES * one.time_scale_s for one in crowd.passes]
    return [int(row) for row in np.unique(np.searchsorted(crowd.samples.columns["time"], times_s))]
