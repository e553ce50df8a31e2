"""The fewest dipoles that explain the passes at a site, and which passes belong to which.

Passes are taken strongest first. One that no dipole so far accounts for brings a new dipole. Then
any residual on their lines that could have raised an alarm by itself may bring another.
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

MOST_SOURCES = 6
TOUCHING = 2.5
"""Up to this many depths apart, one dipole can stand in for part of another's field."""
_BEARINGS = np.radians([10.0, 35.0, 55.0, 70.0])
"""From straight down, at which a new dipole is tried on each side."""
_SLACK = 0.05
"""The share of a peak that errors in the positions and heights may leave unexplained."""
_OVER_FLOOR = 2.0
_WORTH_A_TRIAL = 0.5
"""Of that residual, since the sources so far have taken up part of a missing one's field."""
_WORTH_A_SOURCE = 25.0
"""In `Fit.cost`: about four for each of its six values."""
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
    untried = list(site.crossings)
    while untried and len(fit.sources) < MOST_SOURCES:
        crossing = max(untried, key=lambda each: _excess(fit, each, fit.lines.rows(each.run)))
        rows = fit.lines.rows(crossing.run)
        if _excess(fit, crossing, rows) <= _WORTH_A_TRIAL:
            break
        worst = replace(crossing, place=fit.lines.places[rows][np.abs(fit.residual[rows]).argmax()])
        trials = _trials(fit, worst, along=(-1.0, -0.5, 0.0, 0.5, 1.0))
        trial = min(trials, key=lambda trial: trial.cost).refined()
        if trial.cost < fit.cost - _WORTH_A_SOURCE:
            fit = trial
        else:
            untried.remove(crossing)
    return _pruned(fit, site).refined()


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


def is_explained(fit: Fit, crossing: Crossing, slack: float = _SLACK) -> bool:
    return _excess(fit, crossing, crossing.core, slack) <= 1


def _excess(fit: Fit, crossing: Crossing, rows: slice, slack: float = _SLACK) -> float:
    """The highest residual in some rows of a pass's line, over what calls for no other source."""
    peak_nt = np.abs(fit.parts[:, rows].sum(axis=0)).max()
    floor_nt = max(crossing.passed.floor_nt, 2 * fit.lines.noise_nt[crossing.run])
    return float(np.abs(fit.residual[rows]).max() / max(slack * peak_nt, _OVER_FLOOR * floor_nt))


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
