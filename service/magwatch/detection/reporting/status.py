"""The figures of a status, and the reasons why a search may miss a target."""

from typing import Any

import numpy as np

from magwatch.conditioning.navigation.motion import Motion
from magwatch.conditioning.rows import MENDED, MISSING, NO_REFERENCE, STOPPED, TURNING, flagged
from magwatch.detection.bank.templates import typical_passes
from magwatch.detection.line import Line
from magwatch.detection.search import Search
from magwatch.messages import Sensitivity, known, rounded
from magwatch.physics.earth import main_field
from magwatch.physics.swath import swath_m
from magwatch_adapters.samples import Floats

_MOSTLY_MISSING = 0.5
_DULL = 30.0
"""The weakest pass found at the nearest range is so many times what white sensor noise allows.
At the farthest, drift and geology may cost the square of the ratio of the ranges on top."""


def figures(
    search: Search, line: Line, statistics: Floats, levels: Floats, weakest: Floats
) -> dict[str, Any]:
    """The fields that only a search can fill, from each template's newest window."""
    settings, newest = search.channels.settings, line.recent()[-1]
    ranges = np.array([template.range_m for template in line.bank.templates])
    height_m, swath = known(newest["agl"]) or settings.height_m, None
    if height_m and settings.target_moment_am2:
        field = main_field(newest["lat"], newest["lon"], 0.0, newest["time"])[0]
        swath = swath_m(
            ranges,
            weakest[0],
            height_m=height_m,
            moment_am2=settings.target_moment_am2,
            earth_field=None if np.isnan(field).any() else field,
            course=known(newest["course"]),
        )
    nearest, (slow, fast) = (statistics / levels).argmax(), line.plan.speeds_mps
    return {
        "speed_mps": known(_motion(line).speed_mps or (slow if slow == fast else None)),
        "noise": rounded(line.residual.whitener.sigma.min()),
        "statistic": rounded(statistics[nearest]),
        "threshold": rounded(levels[nearest]),
        "threshold_floor": rounded(min(search.state.threshold.floors[nearest], levels[nearest])),
        "weakest": [
            Sensitivity(range_m=rounded(at), peak_nt=rounded(peak), moment_am2=rounded(moment))
            for at, peak, moment in zip(ranges, *weakest, strict=True)
        ],
        "swath_m": known(swath),
    }


def trouble(search: Search, line: Line, shown: dict[str, Any]) -> str | None:
    """Why a target could be missed or misplaced right now, or the rate of alarms be wrong."""
    if not np.isfinite([each.peak_nt for each in shown["weakest"]]).all():
        return "the detector's arithmetic has overflowed, so nothing can be found"
    if search.idle is not None:
        if flagged(search.idle, STOPPED)[0]:
            return "the platform is not under way, so nothing is searched"
        if flagged(search.idle, TURNING)[0]:
            return "the platform is turning"
    if (
        search.idle is not None
        or flagged(line.recent(20), MISSING | MENDED).mean() > _MOSTLY_MISSING
    ):
        return "most of the recent samples are missing or unusable"
    if flagged(line.recent()[-1:], NO_REFERENCE)[0]:
        return "the reference is silent, so the Earth's field is learnt from the sensor alone"
    if reason := line.plan.limitation or _motion(line).unsteadiness:
        return reason
    if shown["swath_m"] == 0:
        moment = search.channels.settings.target_moment_am2
        return f"an object of {moment:g} A·m² cannot be found from this height, in this noise"
    for index in (0, -1):
        loss = _loss(search, line, index, shown["weakest"][index].peak_nt)
        if loss > _DULL * (line.bank.samples[index] / line.shortest) ** 2:
            where = " at the farthest range" if index else ""
            return (
                f"the background hides passes{where} about {loss:.0f} times"
                " what the sensor's noise would"
            )
    if excess := search.state.threshold.excess_rate():
        return (
            f"weak alarms come about {excess:.0f} times as often as false ones were asked for,"
            " from many faint objects or from a background that looks like them"
        )
    return None


def _motion(line: Line) -> Motion:
    return Motion(line.recent(3 if line.plan.channels.settings.platform == "moving" else 0))


def _loss(search: Search, line: Line, index: int, peak_nt: float) -> float:
    """The weakest peak that a template finds, over the same in the sensor's white noise."""
    template, receiver = line.bank.templates[index], line.bank.receiver
    coefficients, peaks_nt = typical_passes(receiver, template.range_m)
    basis = receiver.basis(
        np.arange(-template.half, template.half, template.pool) / template.samples
    )
    signals = coefficients.reshape(len(peaks_nt), -1, receiver.terms) @ basis.T
    energies = template.pool * (signals**2).sum(axis=2) @ _sensor_noise(line) ** -2
    needed = 1.5 * search.state.threshold.floors[index]
    return float(peak_nt / np.median(peaks_nt * (needed / energies) ** (0.5 / receiver.degree)))


def _sensor_noise(line: Line) -> Floats:
    """The model's σ. A squared mode's includes its baseline's errors, so its channels are asked."""
    sigma, degree = line.residual.whitener.sigma, line.bank.receiver.degree
    if degree == 1 or len(channels := line.recent(20)["values"][:, 1:]) < 20:
        return sigma
    # The second differences of white noise have a mean size of 1.95 σ.
    level = np.linalg.norm(np.abs(np.diff(channels, 2, axis=0)).mean(axis=0) / 1.95) ** degree
    return np.minimum(sigma, level or np.inf)
