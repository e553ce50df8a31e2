"""What can be said of an object: from one fitted dipole, from several, or from its alarms alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from magwatch.messages import Position, from_unix
from magwatch.survey.dossier import Dipole, Evidence, Mistie, Pass
from magwatch.survey.fit import Fit
from magwatch.survey.inversion import is_explained, mismatch, other_side
from magwatch.survey.messages import Profile, Shape
from magwatch.survey.places import Places, Plane
from magwatch.survey.positioning import Positioning, lag_shift
from magwatch.survey.site import ALONG, Crossing, Site
from magwatch_adapters.samples import Floats

RADIUS_95 = 2.45
"""Of a circular normal distribution, in standard deviations."""
_MODEL_ERROR = 0.003
"""Of the depth: no object is a point."""
_SIDE_KNOWN = 9.0
"""The `Fit.cost` by which the other side must fit worse."""
_LEAST_FIT = 0.7
"""A dipole that explains less of the lines around it says nothing of the side."""
_RANGE_ERROR = 0.15
_FAINT_RANGE_ERROR = 0.7
"""Shares of an alarm's range: for any pass, and for one at the threshold, where noise adds more."""
_TILT = 0.2
"""In radians: how far a moment leans from the Earth's field, in any one direction."""
_OVER_THE_BODY = 0.15
"""Of the highest peak. Weaker passes are on the flanks of an extended object."""
_MOST_PROFILES = 8
_PROFILE_POINTS = 80


@dataclass(frozen=True)
class Estimate:
    """A contact but for its name. The fields are those of `Contact`."""

    shape: Shape
    position: Position
    error_m: float
    located: bool
    evidence: Evidence
    below_m: float | None = None
    moment_am2: float | None = None
    fit: float | None = None
    path: list[Position] | None = None
    lag_m: float | None = None
    profiles: list[Profile] | None = field(default=None, repr=False)


def of_point(
    site: Site, fit: Fit, group: list[int], crossings: Sequence[Crossing], alone: bool
) -> Estimate:
    """``alone`` says that no other source is near, which could pass for an error of navigation."""
    parts, source = fit.sources.places[group], group[0]
    if len(group) > 1:
        fit, source = _as_one(fit, group)
    fit, source, doubt_m = _better_side(fit, source, crossings[0])
    if len(group) > 1:
        doubt_m = max(doubt_m, np.abs(parts - fit.sources.places[source]).max())
    nearest, sources = crossings[0], fit.sources
    explained = all(is_explained(fit, each) for each in crossings)
    place, below_m = complex(sources.places[source]), float(sources.below_m[source])
    covariance = fit.covariance[6 * source :, 6 * source :][:2, :2]
    known = site.positioning[nearest.passed.sensor]
    # A slow drift does not average out over a few lines, and their misties do not show it.
    radius_m = max(radius_95(covariance), RADIUS_95 * known.drift_m)
    error_m = math.hypot(radius_m, RADIUS_95 * _MODEL_ERROR * below_m, doubt_m)
    heading = complex(fit.lines.headings[nearest.run])
    sensor = nearest.place + complex(fit.lines.shifts(fit.errors)[nearest.run])
    offset = (place - sensor) / heading
    range_m = math.hypot(offset.imag, below_m)
    profiles, share = _profiles(fit, [source], crossings)
    located = share > _LEAST_FIT and error_m < range_m / 2
    moment_am2: float | None = float(np.linalg.norm(sources.moments[source]))
    if not located:
        place = nearest.place + heading * (offset.real - known.lag_m)
        fitted_m = range_m * (share > _LEAST_FIT)
        error_m = _spanning_m(nearest.passed, site.height_m, known, fitted_m)
        foot = sensor + heading * offset.real * (share > _LEAST_FIT)
        moment_am2 = _moment_at_height(fit, source, nearest, foot, site.height_m)
    evidence = Evidence(
        passes=tuple(each.passed for each in crossings),
        dipoles=_dipoles(site, fit, [source]),
        mistie=_mistie(site, fit, source) if located and explained and alone else None,
        explained=explained,
    )
    lag_m = _lag_m(site, fit, nearest.passed.sensor)
    return Estimate(
        "point",
        site.plane.position(place),
        error_m,
        located,
        evidence,
        below_m if located else None,
        moment_am2,
        share,
        lag_m=lag_m,
        profiles=profiles,
    )


def of_extended(site: Site, fit: Fit, group: list[int], crossings: Sequence[Crossing]) -> Estimate:
    """Its depth is that of its dipoles, each weighed by its strongest field."""
    sources, weights = fit.sources[group], np.abs(fit.parts[group]).max(axis=1) + 1e-30
    single, source = _as_one(fit, group)
    passes = tuple(each.passed for each in crossings)
    position, error_m, located = outline(passes)
    return Estimate(
        "extended",
        position,
        error_m,
        located,
        Evidence(passes=passes, dipoles=_dipoles(site, fit, group)),
        float(np.average(sources.below_m, weights=weights)) if located else None,
        float(np.linalg.norm(sources.moments.sum(axis=0))) if located else None,
        _profiles(single, [source], crossings)[1],
        lag_m=site.positioning[passes[0].sensor].lag_m or None,
        profiles=_profiles(fit, group, crossings)[0],
    )


def _as_one(fit: Fit, group: list[int]) -> tuple[Fit, int]:
    """The fit with one source in place of a group, and which source that is."""
    others = [k for k in range(len(fit.sources)) if k not in group]
    strongest = group[int(np.abs(fit.parts[group]).max(axis=1).argmax())]
    return fit.keeping([*others, strongest]).refined().refined(), len(others)


def over_body(passes: Sequence[Pass], plane: Plane) -> Places:
    """The places of the passes that are about as near and strong as the strongest."""
    first = max(passes, key=lambda each: each.strength)
    near = [each for each in passes if each.range_m <= 2 * first.range_m]
    least_nt = _OVER_THE_BODY * (first.peak_nt or 0.0)
    return np.array([plane.of(each.position) for each in near if (each.peak_nt or 0.0) >= least_nt])


def outline(passes: Sequence[Pass]) -> tuple[Position, float, bool]:
    """A circle around the strong passes over a body, and whether they are on several lines."""
    first = max(passes, key=lambda each: each.strength)
    places = over_body(passes, plane := Plane.at(first.position))
    apart_m = np.abs(places - places[:, None])
    centre = complex(places[list(np.unravel_index(apart_m.argmax(), apart_m.shape))].mean())
    across_m = np.ptp((places * np.exp(-1j * (first.course or 0.0))).imag)
    radius_m = float(np.abs(places - centre).max()) + first.range_m
    return plane.position(centre), radius_m, bool(across_m > first.range_m / 4)


def of_alarms(passes: Sequence[Pass], height_m: float | None, known: Positioning) -> Estimate:
    """For passes whose total field is not at hand: what the nearest of them says."""
    nearest = min(passes, key=lambda each: (each.target is None, each.range_m))
    shape: Shape = "extended" if nearest.extended else "point"
    evidence = Evidence(passes=tuple(passes))
    shift, lag_m = lag_shift(nearest, known), known.lag_m or None
    if nearest.target:
        error_m = math.hypot(2 * _RANGE_ERROR * nearest.range_m, RADIUS_95 * known.drift_m)
        position, size = Plane.at(nearest.target).position(shift), nearest.moment_am2
        return Estimate(
            shape, position, error_m, True, evidence, nearest.below_m, size, lag_m=lag_m
        )
    error_m = _spanning_m(nearest, height_m or np.nan, known)
    position = Plane.at(nearest.position).position(shift)
    return Estimate(
        shape, position, error_m, False, evidence, moment_am2=nearest.moment_am2, lag_m=lag_m
    )


def radius_95(covariance: Floats) -> float:
    """Of the circle that holds 95 % of a normal distribution in the plane, to one percent."""
    minor, major = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance), 1e-30))
    return float(major * (1.96 + 0.488 * (minor / major) ** 2.7))


def _range_error(passed: Pass) -> float:
    return math.hypot(_RANGE_ERROR, _FAINT_RANGE_ERROR / max(passed.strength, 1))


def _spanning_m(passed: Pass, height_m: float, known: Positioning, fitted_m: float = 0) -> float:
    """The farthest that the object of a pass can lie to either side, at its or a fitted range."""
    range_m = max(passed.range_m, fitted_m)
    least_depth_m = min(np.nan_to_num(height_m), range_m) * (1 - _RANGE_ERROR)
    farthest_m = range_m * (1 + _range_error(passed))
    return math.sqrt(farthest_m**2 - least_depth_m**2) + 2 * known.drift_m


def _better_side(fit: Fit, source: int, nearest: Crossing) -> tuple[Fit, int, float]:
    """The better of a fit and its mirror image, and how far off the other lies if it may be true.

    One line alone cannot tell a dipole from one that is turned around the line.
    """
    heading, range_m = fit.lines.headings[nearest.run], nearest.passed.range_m
    if np.abs(((fit.lines.places - nearest.place) / heading).imag).max() < range_m / 4:
        return fit, source, np.inf
    rival = other_side(fit, source, nearest)
    moved_m = abs(rival.sources.places[-1] - fit.sources.places[source])
    doubt_m = moved_m if abs(rival.cost - fit.cost) < _SIDE_KNOWN else 0.0
    if rival.cost < fit.cost and mismatch(rival, nearest)[-1] < 1:
        return rival.refined(), len(fit.sources) - 1, doubt_m
    return fit, source, doubt_m


def _moment_at_height(
    fit: Fit, source: int, crossing: Crossing, foot: complex, height_m: float
) -> float | None:
    """Of a dipole on the ground, roughly along the Earth's field, that gives the pass's peak.

    One line hardly bounds a moment of free direction. The side is that whose anomaly is more alike.
    """
    if not height_m > 0:
        return None
    lines, passed = fit.lines, crossing.passed
    range_m = max(passed.range_m, height_m / (1 + _range_error(passed)))
    below_m = min(height_m, range_m)
    across = 1j * lines.headings[crossing.run] * math.sqrt(range_m**2 - below_m**2)
    points = np.array([[at.real, at.imag, below_m] for at in (foot - across, foot + across)])
    kernels = lines.kernels(points, fit.errors)
    induced = kernels @ lines.direction
    typical = np.sqrt(induced**2 + _TILT**2 * np.vecdot(kernels, kernels))
    shapes = lines.detrended(induced.T)
    likeness = lines.detrended(fit.parts[source]) @ shapes / np.linalg.norm(shapes, axis=0)
    return float(crossing.peak_nt / typical[likeness.argmax(), crossing.core].max())


def _dipoles(site: Site, fit: Fit, group: Sequence[int]) -> tuple[Dipole, ...]:
    sources = fit.sources[group]
    columns = (sources.places.tolist(), sources.below_m.tolist(), sources.moments.tolist())
    return tuple(
        Dipole(site.plane.position(place), below_m, tuple(moment))
        for place, below_m, moment in zip(*columns, strict=True)
    )


def _lag_m(site: Site, fit: Fit, sensor: str) -> float | None:
    """The sensor's lag, if the survey puts it beyond doubt or this fit had to suppose one."""
    known, index = site.positioning[sensor], fit.lines.sensors.index(sensor)
    if fit.expected[index]:
        return known.lag_m + known.lag_spread_m * float(fit.errors[index])
    return known.lag_m or None


def _mistie(site: Site, fit: Fit, source: int) -> Mistie | None:
    """That of the two lines which measure it best, with the prior's part in it taken out."""
    lines, first = fit.lines, fit.sources.values.size
    strongest = np.argsort(-np.maximum.reduceat(np.abs(fit.parts[source]), lines.starts))[:3]
    found = []
    for one, other in combinations(strongest, 2):
        sensor, back = lines.runs[one].sensor, lines.headings[one].conjugate()
        gains = ((lines.errors[other] - lines.errors[one]) * back).real
        before, after = gains @ gains, gains @ fit.covariance[first:, first:] @ gains
        if lines.runs[other].sensor == sensor and 0 < after < 0.8 * before:
            variance = 1 / (1 / after - 1 / before)
            lag_gain = 1 - (lines.headings[other] * back).real
            along_m = site.positioning[sensor].lag_m * lag_gain
            along_m += gains @ (fit.expected + (fit.errors - fit.expected) * variance / after)
            apart_s = abs(lines.runs[one].time.mean() - lines.runs[other].time.mean())
            found.append(Mistie(sensor, *map(float, (along_m, variance, lag_gain, apart_s))))
    return min(found, key=lambda mistie: mistie.variance_m2, default=None)


def _profiles(
    fit: Fit, group: list[int], crossings: Sequence[Crossing]
) -> tuple[list[Profile], float]:
    """The nearest lines, oldest first, and the share of their anomaly that the group explains."""
    lines, sources = fit.lines, fit.sources[group]
    centre, fitted = complex(sources.places.mean()), fit.parts.sum(axis=0)
    extent_m = np.abs(sources.places - centre).max()
    own = lines.detrended(fit.parts[group].sum(axis=0)) + fit.residual
    alarms = {each.run: each.passed.alarm for each in reversed(crossings)}
    shifts, distances = lines.shifts(fit.errors), np.abs(lines.places - centre)
    away_m = np.minimum.reduceat(distances, lines.starts)
    profiles: list[Profile] = []
    left, whole = 0.0, 1e-30
    for index in sorted(range(len(away_m)), key=lambda run: (run not in alarms, away_m[run])):
        run, range_m = lines.runs[index], math.hypot(away_m[index], sources.below_m.mean())
        along_m = run.along_m(centre - shifts[index])
        shown = np.flatnonzero(np.abs(along_m) <= extent_m + ALONG * range_m)
        abreast = along_m[0] < 0 < along_m[-1] and away_m[index] < 3 * sources.below_m.mean()
        if len(profiles) == _MOST_PROFILES or not len(shown) or not (index in alarms or abreast):
            continue
        rows = lines.starts[index] + shown
        left, whole = left + np.sum(fit.residual[rows] ** 2), whole + np.sum(own[rows] ** 2)
        every = slice(None, None, -(-len(rows) // _PROFILE_POINTS))
        profiles.append(
            Profile(
                alarm=alarms.get(index),
                sensor=run.sensor,
                time=from_unix(run.time[np.abs(along_m).argmin()]),
                along_m=along_m[shown][every].round(2).tolist(),
                data_nt=(fitted + fit.residual)[rows][every].round(3).tolist(),
                fitted_nt=fitted[rows][every].round(3).tolist(),
            )
        )
    return sorted(profiles, key=lambda each: each.time), float(max(1 - left / whole, 0))
