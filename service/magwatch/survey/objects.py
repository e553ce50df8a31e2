"""The objects at a site: its dipoles grouped, each group with its passes."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from magwatch.settings import DetectorSettings
from magwatch.survey import estimates
from magwatch.survey.dossier import Dipole, Pass
from magwatch.survey.estimates import Estimate
from magwatch.survey.fit import Fit
from magwatch.survey.inversion import TOUCHING, invert, is_explained, left_nt, mismatch
from magwatch.survey.places import Places, Plane
from magwatch.survey.site import Crossing, Site

_RESOLVED = 0.35
"""Dipoles nearer to each other than this many depths are one object."""
_APART, _PACKED, _PACKED_IF_EXTENDED = 0.5, 1.3, 1.7
"""Three dipoles that follow each other at between so many depths are one body."""
_FAINT = 0.1
"""Of the highest peak. Fainter dipoles and passes say nothing of an object's shape."""
_SLACK = 0.2
"""The share of a peak that one point may leave unexplained."""
_OVER_FLOOR = 2.0
"""In floors: the peak that a dipole must have to share a neighbour's pass."""
_PLAIN = 0.99
"""The fit above which a dipole without an alarm is an object, though its side is unknown."""
_LONGEST = 8.0
"""In ranges from its strongest pass. Over rough geology a body would otherwise grow for ever."""
_OWNED = 2.0
"""The `mismatch` up to which a pass goes to the source that is most like it."""


def objects_at(
    site: Site, known: Sequence[Dipole], sensors: Mapping[str, DetectorSettings]
) -> list[Estimate]:
    """Every pass belongs to one of them, or to two that lie too close to give an alarm each."""
    found = []
    with suppress(np.linalg.LinAlgError):  # The alarms alone then give the contacts.
        found = _fitted(site, invert(site, site.lines, known)) if site.lines else []
    found = [_or_as_its_alarm_says(each, site) for each in found]
    placed = {each.alarm for estimate in found for each in estimate.evidence.passes}
    for passed in sorted(site.passes, key=lambda each: each.range_m):
        if passed.alarm in placed:
            continue
        positioning = site.positioning[passed.sensor]
        alone = estimates.of_alarms([passed], sensors[passed.sensor].height_m, positioning)
        gaps = [_gap(passed, alone, estimate) for estimate in found]
        if min(gaps, default=np.inf) <= 1:
            index = int(np.argmin(gaps))
            found[index] = with_passes(found[index], [passed])
        else:
            found.append(alone)
    return found


def _or_as_its_alarm_says(estimate: Estimate, site: Site) -> Estimate:
    """A sensor with several axes can tell the side where the total field of one line cannot."""
    passes = estimate.evidence.passes
    if estimate.located or estimate.shape != "point" or not any(each.target for each in passes):
        return estimate
    told = estimates.of_alarms(passes, None, site.positioning[passes[0].sensor])
    return replace(told, fit=estimate.fit, profiles=estimate.profiles)


def with_passes(estimate: Estimate, passes: Sequence[Pass]) -> Estimate:
    evidence = estimate.evidence
    every = tuple({each.alarm: each for each in (*evidence.passes, *passes)}.values())
    estimate = replace(estimate, evidence=evidence.model_copy(update={"passes": every}))
    if estimate.shape != "extended":
        return estimate
    position, error_m, located = estimates.outline(every)
    return replace(estimate, position=position, error_m=error_m, located=located)


def swallowed(found: Sequence[Estimate]) -> list[Estimate]:
    """With whatever touches an extended object taken for a part of it."""
    kept = sorted(found, key=lambda each: -each.evidence.strongest.strength)
    for body, part in permutations(kept, 2):
        if touches(part, body):
            rest = [each for each in kept if each is not body and each is not part]
            return swallowed([with_passes(body, part.evidence.passes), *rest])
    return kept


def touches(part: Estimate, body: Estimate) -> bool:
    """Whether something was passed beside a pass over an extended object."""
    evidence, passed = body.evidence, part.evidence.strongest
    if body.shape != "extended":
        return False
    if len(evidence.dipoles) < 3 and not any(each.extended for each in evidence.passes):
        return False  # It may be no more than two points that the lines cannot tell apart.
    anchor = evidence.strongest
    plane = Plane.at(anchor.position)
    own, other = (_outline(each, plane) for each in (body, part))
    if np.abs(other).max() > _LONGEST * anchor.range_m:
        return False
    range_m = min(passed.range_m, 2 * anchor.range_m)
    return bool(np.abs(own - other[:, None]).min() < TOUCHING * range_m)


def _outline(estimate: Estimate, plane: Plane) -> Places:
    """Its strong passes, and its dipoles unless it is a point whose side is unknown."""
    placed = estimate.located or estimate.shape == "extended"
    dipoles = [plane.of(each.position) for each in estimate.evidence.dipoles if placed]
    return np.append(estimates.over_body(estimate.evidence.passes, plane), dipoles)


def _gap(passed: Pass, alone: Estimate, other: Estimate) -> float:
    """Up to 1 if a pass without data could be over the other object."""
    offset = Plane.at(alone.position).of(other.position)
    along_m = 0.0 if passed.course is None else (offset * np.exp(-1j * passed.course)).real
    return float(max(abs(offset) / (alone.error_m + other.error_m), abs(along_m) / passed.range_m))


def _fitted(site: Site, fit: Fit) -> list[Estimate]:
    unlike = np.array([mismatch(fit, each) for each in site.crossings])
    owned = (unlike == unlike.min(axis=1, keepdims=True)) & (unlike <= _OWNED)
    for index in np.flatnonzero(~owned.any(axis=1)):
        # An extended pass, or the flanks of two objects added up, is like no one source.
        crossing = site.crossings[index]
        peaks_nt = np.abs(fit.parts[:, crossing.core]).max(axis=1)
        enough = crossing.passed.extended or peaks_nt.max() > crossing.peak_nt / 4
        if enough and left_nt(fit, crossing) < crossing.peak_nt / 2:
            owned[index, peaks_nt.argmax()] = True
    unseen = ~owned.any(axis=0)
    for source in np.flatnonzero(unseen):
        strong = np.abs(fit.parts[source]).max() > _OVER_FLOOR * site.floor_nt
        clear = site.is_clear(fit.sources.places[source])
        owned[unlike[:, source].argmin(), source] = strong and clear

    def crossings_of(group: list[int]) -> list[Crossing]:
        return [site.crossings[index] for index in np.flatnonzero(owned[:, group].any(axis=1))]

    apart, found = fit.sources.apart(), []
    for touching in _linked(apart < TOUCHING, range(len(apart))):
        whole = _is_one_body(fit, touching, crossings_of(touching))
        for group in [touching] if whole else _linked(apart < _RESOLVED, touching):
            if not (crossings := crossings_of(group)):
                continue
            if whole:
                estimate = estimates.of_extended(site, fit, group, crossings)
            else:
                estimate = estimates.of_point(site, fit, group, crossings, len(touching) == 1)
            if not unseen[group].all() or _needs_no_alarm(estimate):
                found.append(estimate)
    return found


def _needs_no_alarm(estimate: Estimate) -> bool:
    """Whether the fit alone shows an object, whose anomaly is part of a neighbour's pass."""
    range_m = estimate.evidence.strongest.range_m
    shallow = estimate.evidence.dipoles[0].below_m < 2 * range_m
    plain = estimate.located or (estimate.shape == "point" and (estimate.fit or 0) > _PLAIN)
    return plain and estimate.evidence.explained and shallow


def _linked(links: NDArray[np.bool_], among: Iterable[int]) -> list[list[int]]:
    """The sets that chains of links connect."""
    groups: list[list[int]] = []
    for one in among:
        joined = [other for group in groups if links[one, group].any() for other in group]
        groups = [*(group for group in groups if group[0] not in joined), [*joined, one]]
    return groups


def _is_one_body(fit: Fit, cluster: list[int], crossings: Sequence[Crossing]) -> bool:
    """Whether touching dipoles are no points: they lie packed, or leave two lines unexplained.

    Each further dipole and each line with an extended pass is a doubt. The more doubts, the better
    the dipoles must fit, since enough of them come near to anything.
    """
    if not crossings:
        return False
    strong = [each for each in crossings if each.peak_nt > _FAINT * crossings[0].peak_nt]
    extended = len({each.run for each in strong if each.passed.extended})
    apart, peaks_nt = fit.sources.apart(), np.abs(fit.parts[cluster]).max(axis=1)
    cluster = np.array(cluster)[peaks_nt >= _FAINT * peaks_nt.max()].tolist()
    packed = _linked(apart < (_PACKED_IF_EXTENDED if extended else _PACKED), cluster)
    if any(len(_linked(apart < _APART, group)) > 2 for group in packed):
        return True
    slack = _SLACK / 3 ** (len(cluster) - 1 + extended)
    floor_nt = min(each.passed.floor_nt for each in crossings)
    unexplained = {each.run for each in strong if not is_explained(fit, each, slack, floor_nt)}
    return len(unexplained) >= min(len({each.run for each in strong}), 2)
