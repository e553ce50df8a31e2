"""The fewest dipoles that explain the passes at a site, and which passes belong to which.

Passes are taken strongest first. One that no dipole so far accounts for brings a new dipole. Then
a score test looks for dipoles that raised no alarm of their own beside a stronger neighbour.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from magwatch.physics.dipole import MU0_OVER_4PI
from magwatch.survey.dossier import Dipole
from magwatch.survey.fit import Fit, Lines, Sources
from magwatch.survey.site import Crossing, Site
from magwatch_adapters.samples import Floats

MOST_SOURCES = 7
TOUCHING = 2.5
"""Up to this many depths apart, one dipole can stand in for part of another's field."""
_BEARINGS = np.radians([10.0, 35.0, 55.0, 70.0])
"""From straight down, at which a new dipole is tried on each side."""
_SLACK = 0.05
"""The share of a peak that errors in the positions and heights may leave unexplained."""
_OVER_FLOOR = 2.0
_WORTH_A_TRIAL = 0.5
"""The share of a source's worth that the score test must promise."""
_WORTH_A_SOURCE = 25.0
"""In `Fit.cost`: about four for each of its six values."""
_GRID = 0.6
"""In depths: the spacing at which a hidden source is tried, up to four steps from each other."""
_STEPS = np.add.outer(np.arange(-4, 5), 1j * np.arange(-4, 5)).ravel()
_AROUND = _STEPS[np.abs(_STEPS) < 4.5]
_FIRST_MISFIT = 0.2
"""Of a line's anomaly. At first each line counts alike, so that faint ones can tell the side."""


def invert(site: Site, lines: Lines, known: Sequence[Dipole]) -> Fit:
    """From the dipoles that earlier lines have located; if in doubt also afresh, and with a lag."""
    empty = Fit.empty(lines)
    fits: list[Fit] = []
    starts = [empty, *_lagged(site, empty, site.crossings[0])]
    if known:
        sources = reduce(add, (_source_of(each, site) for each in known))
        starts.insert(0, replace(empty, sources=sources).refined())
    for start in starts:
        fits.append(fit := _completed(start, site))
        new = range(len(start.sources), len(fit.sources))
        alone = all((fit.sources.apart()[source] < TOUCHING).sum() == 1 for source in new)
        if alone and all(is_explained(fit, each) for each in site.crossings):
            break
    return min(fits, key=lambda fit: fit.cost + _WORTH_A_SOURCE * len(fit.sources))


def _completed(fit: Fit, site: Site) -> Fit:
    for crossing in site.crossings:
        if len(fit.sources) < MOST_SOURCES and mismatch(fit, crossing).min(initial=np.inf) > 1:
            fit = min(_trials(fit, crossing), key=lambda trial: trial.cost).refined()
    fit = fit.refined()
    while len(fit.sources) < MOST_SOURCES and (fuller := _with_hidden_source(fit, site)):
        fit = fuller
    return _pruned(fit, site).refined()


def _with_hidden_source(fit: Fit, site: Site) -> Fit | None:
    """With a source that no alarm told of, if the lines call for one that could have raised one."""
    range_m = min(each.passed.range_m for each in site.crossings)
    below_m = min(float(np.median(fit.sources.below_m)), range_m)
    below_m = max(below_m, range_m / 2)
    centres = np.append(fit.sources.places, fit.lines.places[np.abs(fit.residual).argmax()])
    cells = np.round(centres / (_GRID * below_m))[:, None] + _AROUND
    places = np.unique(cells) * _GRID * below_m
    points = np.column_stack([places.real, places.imag, np.full(len(places), below_m)])
    spread_nt = np.sqrt(fit.spread_nt * fit.spread_nt.mean())
    trial, promise = fit.with_best_of(points, below_m, site.crossings[0].peak_nt / 3, spread_nt)
    if promise < _WORTH_A_TRIAL * _WORTH_A_SOURCE:
        return None
    trial = trial.refined(spread_nt).refined().refined()
    strong = np.abs(trial.parts[-1]).max() > _OVER_FLOOR * site.floor_nt
    return trial if strong and trial.cost < fit.cost - _WORTH_A_SOURCE else None


def mismatch(fit: Fit, crossing: Crossing) -> Floats:
    """For each source, how unlike the pass its own would be. Up to 1, it accounts for the pass."""
    lines, passed = fit.lines, crossing.passed
    sensor = crossing.place + lines.shifts(fit.errors)[crossing.run]
    offsets = (fit.sources.places - sensor) * lines.headings[crossing.run].conjugate()
    range_m = np.hypot(offsets.imag, fit.sources.below_m)
    peak_nt = np.abs(fit.parts[:, crossing.core]).max(axis=1) + 1e-30
    # An alarm that is weaker than the source's pass may be a second one on its flank.
    weaker = np.log(crossing.peak_nt / peak_nt) / math.log(3)
    along = offsets.real / np.maximum(range_m, passed.range_m)
    farther = np.log(range_m / passed.range_m) / math.log(3)
    return np.asarray(along**2 + farther**2 + np.where(weaker > 0, weaker, weaker / 3) ** 2)


def left_nt(fit: Fit, crossing: Crossing) -> float:
    return float(np.abs(fit.residual[crossing.core]).max())


def is_explained(
    fit: Fit, crossing: Crossing, slack: float = _SLACK, floor_nt: float | None = None
) -> bool:
    """Whether what is left of a pass is within a share of its peak, or too faint for an alarm."""
    peak_nt = np.abs(fit.parts[:, crossing.core].sum(axis=0)).max()
    floor_nt = _OVER_FLOOR * crossing.passed.floor_nt if floor_nt is None else floor_nt
    noise_nt = fit.lines.noise_nt[crossing.run]
    return bool(left_nt(fit, crossing) <= max(slack * peak_nt, floor_nt, 4 * noise_nt))


def other_side(fit: Fit, source: int, crossing: Crossing) -> Fit:
    """The best fit with this source started from its mirror image across the line of a pass."""
    heading = fit.lines.headings[crossing.run]
    offset = (fit.sources.places[source] - crossing.place) / heading
    place = crossing.place + heading * offset.conjugate()
    point = np.array([[place.real, place.imag, fit.sources.below_m[source]]])
    others = fit.keeping([k for k in range(len(fit.sources)) if k != source])
    start = others.with_one_of(point, crossing.passed.range_m, crossing.peak_nt, fit.spread_nt)
    return start.refined(fit.spread_nt)


def _source_of(dipole: Dipole, site: Site) -> Sources:
    place, moment = site.plane.of(dipole.position), np.array(dipole.moment_am2)
    point, range_m = np.array([place.real, place.imag, dipole.below_m]), dipole.below_m
    peak_nt = MU0_OVER_4PI * float(np.linalg.norm(moment)) / range_m**3
    return Sources.near(point, moment, range_m, peak_nt + 1e-9)


def _trials(
    fit: Fit, crossing: Crossing, along: Sequence[float] = (-0.35, 0, 0.35)
) -> Iterator[Fit]:
    """With one more source, on each side of the pass."""
    lines, range_m = fit.lines, crossing.passed.range_m
    spread_nt = np.hypot(_FIRST_MISFIT * lines.rms(fit.residual), 2 * lines.noise_nt)
    sensor = crossing.place + lines.shifts(fit.errors)[crossing.run]
    for side in (-1j, 1j):
        offsets = np.add.outer(along, side * np.sin(_BEARINGS)).ravel()
        places = sensor + range_m * lines.headings[crossing.run] * offsets
        below_m = range_m * np.tile(np.cos(_BEARINGS), len(along))
        points = np.column_stack([places.real, places.imag, below_m])
        yield fit.with_one_of(points, range_m, crossing.peak_nt, spread_nt).refined(spread_nt)


def _lagged(site: Site, fit: Fit, crossing: Crossing) -> list[Fit]:
    """With the lag that brings this pass abreast of one on an opposite line, if that may be."""
    lines, passed = fit.lines, crossing.passed
    heading, known = lines.headings[crossing.run], site.positioning[passed.sensor]
    for other in site.crossings:
        opposite = (lines.headings[other.run] / heading).real < -0.5
        apart = (crossing.place - other.place) / heading
        near = abs(apart.imag) < passed.range_m + other.passed.range_m
        more_m = apart.real / 2 - known.lag_m
        if opposite and near and passed.range_m / 5 < abs(more_m) < 1.5 * passed.range_m:
            errors = fit.errors.copy()
            errors[lines.sensors.index(passed.sensor)] = more_m / known.lag_spread_m
            return [replace(fit, errors=errors, expected=errors)]
    return []


def _pruned(fit: Fit, site: Site) -> Fit:
    """Without the sources that later ones have made needless."""
    for source in reversed(range(len(fit.sources))):
        if len(fit.sources) == 1:
            break
        rest = [k for k in range(len(fit.sources)) if k != source]
        owned = any(mismatch(fit, each).argmin() == source for each in site.crossings)
        if not owned or fit.sources.apart()[source, rest].min() < 1:
            without = fit.keeping(rest).refined().refined()
            if without.cost < fit.cost + _WORTH_A_SOURCE:
                fit = without
    return fit
