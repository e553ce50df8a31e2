"""Whether objects hide each other: a littered seabed, close pairs, and debris behind a wreck."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from magwatch.lab.evaluation import seabed
from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.evaluation.scoring import MATCH_SCALES
from magwatch.lab.evaluation.seabed import Tow
from magwatch.lab.simulation import Target, Truth


def littered(tows: Sequence[Tow], *, spacings_s: Sequence[float], minutes: float) -> Report:
    """The picker keeps as many peaks as there are objects or alarms, whichever is more."""
    rows: list[Row] = []
    for tow, every_s in progress(list(product(tows, spacings_s)), "cases"):
        targets = seabed.litter(every_s, 0, 60 * minutes, np.random.default_rng(tow.seed))
        crowd = tow.over(targets, 60 * minutes)
        run = crowd.watch()
        picked = crowd.picked(max(len(run.alarms), len(targets)))
        rows.append({**tow.row(), "every_s": every_s, **run.row(), "picker_found": len(picked)})
    return Report(title="A littered seabed: objects of 1 to 50 nT at 4 to 7 m", rows=rows)


def pairs(tows: Sequence[Tow], *, aparts: Sequence[float], count: int) -> Report:
    """A pair is told apart if each of the two has an alarm of its own."""
    rows: list[Row] = []
    for tow, apart in progress(list(product(tows, aparts)), "cases"):
        rng = np.random.default_rng(tow.seed)
        *places_s, end_s = tow.episodes_s(count, apart * seabed.OBJECT_RANGE_M[1])
        crowd = tow.over([one for at_s in places_s for one in seabed.pair(at_s, apart, rng)], end_s)
        run = crowd.watch()
        picked = crowd.picked(max(len(run.alarms), 2 * count))
        rows.append(
            {
                **tow.row(),
                "ranges_apart": apart,
                "pairs": count,
                "told_apart": _whole_pairs(crowd.passes, [truth for truth, _ in run.found]),
                "other_alarms": len(run.alarms) - len(run.found),
                "rejected": run.rejected,
                "picker_told_apart": _whole_pairs(crowd.passes, picked),
            }
        )
    return Report(title="Pairs of objects, each of 1 to 50 nT, at 4 to 7 m", rows=rows)


def behind_wrecks(
    tows: Sequence[Tow], *, wreck_nt: float, peak_nt: float, after_s: float, count: int
) -> Report:
    """Alarms within 3 D/V of a wreck's ends are the wreck's; the picker keeps one for each part."""
    rows: list[Row] = []
    reach_m = seabed.WRECK_LENGTH_M / 2 + MATCH_SCALES * seabed.WRECK_RANGE_M
    for tow in progress(tows, "cases"):
        rng = np.random.default_rng(tow.seed)
        *places_s, end_s = tow.episodes_s(count, after_s * seabed.SPEED_MPS)
        parts = [part for at_s in places_s for part in seabed.wreck(at_s, wreck_nt, rng)]
        small = [
            Target(
                cpa_s=at_s + after_s, range_m=rng.uniform(*seabed.OBJECT_RANGE_M), peak_nt=peak_nt
            )
            for at_s in places_s
        ]
        crowd = tow.over([*parts, *small], end_s)
        wanted_s = {target.cpa_s for target in small}
        crowd = replace(crowd, passes=[one for one in crowd.passes if one.cpa_s in wanted_s])
        run = crowd.watch()
        start_s, matched = crowd.samples.columns["time"][0], {alarm.id for _, alarm in run.found}
        rest_s = [one.cpa_time.timestamp() - start_s for one in run.alarms if one.id not in matched]
        on_wreck = np.abs(np.subtract.outer(rest_s, places_s)) * seabed.SPEED_MPS <= reach_m
        rows.append(
            {
                **tow.row(),
                "wrecks": count,
                "wrecks_found": int(on_wreck.any(axis=0).sum()),
                "alarms_on_wrecks": int(on_wreck.sum()),
                "objects_found": len(matched),
                "other_alarms": int((~on_wreck.any(axis=1)).sum()),
                "rejected": run.rejected,
                "picker_found": len(crowd.picked(max(len(run.alarms), len(parts) + count))),
            }
        )
    title = f"An object of {peak_nt:g} nT, {after_s:g} s after each wreck of {wreck_nt:g} nT"
    return Report(title=title, rows=rows)


def _whole_pairs(passes: Sequence[Truth], found: Sequence[Truth]) -> int:
    return sum(a in found and b in found for a, b in zip(passes[::2], passes[1::2], strict=True))
