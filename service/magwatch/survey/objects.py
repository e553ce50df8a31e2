"""The objects at a site: its dipoles grouped, each group with its passes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from magwatch.settings import DetectorSettings
from magwatch.survey import estimates
from magwatch.survey.dossier import Dipole, Pass
from magwatch.survey.estimates import Estimate
from magwatch.survey.fit import Fit
from magwatch.survey.inversion import invert, is_explained, mismatch
from magwatch.survey.places import Plane
from magwatch.survey.site import Crossing, Site

_RESOLVED = 0.4
"""Dipoles nearer to each other than this many depths are one object."""
_TOUCHING = 2.5
"""Dipoles that leave their passes unexplained are one object up to this many depths apart."""
_NO_DIPOLE = 0.25
"""A single dipole that leaves this share of its peak is no point."""
_OWNED = 2.0
"""The `mismatch` up to which a pass goes to the source that is most like it."""


def objects_at(
    site: Site, known: Sequence[Dipole], sensors: Mapping[str, DetectorSettings]
) -> list[Estimate]:
    """Every pass belongs to one of them, or to two that lie too close to give an alarm each."""
    found = _fitted(site, invert(site, site.lines, known)) if site.lines else []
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


def with_passes(estimate: Estimate, passes: Sequence[Pass]) -> Estimate:
    evidence = estimate.evidence
    every = tuple({each.alarm: each for each in (*evidence.passes, *passes)}.values())
    return replace(estimate, evidence=evidence.model_copy(update={"passes": every}))


def _gap(passed: Pass, alone: Estimate, other: Estimate) -> float:
    """Up to 1 if a pass without data could be over the other object."""
    offset = Plane.at(alone.position).of(other.position)
    along_m = 0.0 if passed.course is None else (offset * np.exp(-1j * passed.course)).real
    return float(max(abs(offset) / (alone.error_m + other.error_m), abs(along_m) / passed.range_m))


def _fitted(site: Site, fit: Fit) -> list[Estimate]:
    unlike = np.array([mismatch(fit, each) for each in site.crossings])
    owned = (unlike == unlike.min(axis=1, keepdims=True)) & (unlike <= _OWNED)
    for source in np.flatnonzero(~owned.any(axis=0)):
        owned[unlike[:, source].argmin(), source] = unlike[:, source].min() <= _OWNED
    unexplained = np.array([not is_explained(fit, each) for each in site.crossings])
    found = []
    for group in _groups(fit, (owned & unexplained[:, None]).any(axis=0)):
        mine = owned[:, group].any(axis=1)
        crossings = [site.crossings[index] for index in np.flatnonzero(mine)]
        if not crossings:
            continue
        if len(group) == 1 and not _is_extended(fit, crossings[0]):
            explained = not unexplained[mine].any()
            found.append(estimates.of_point(site, fit, group[0], crossings, explained))
        else:
            found.append(estimates.of_extended(site, fit, group, crossings))
    return found


def _groups(fit: Fit, unexplained: Sequence[bool]) -> list[list[int]]:
    places, below_m = fit.sources.places, fit.sources.below_m
    apart = np.abs(places - places[:, None]) / ((below_m + below_m[:, None]) / 2)
    _, clusters = connected_components(apart < _TOUCHING)
    doubtful = np.isin(clusters, clusters[unexplained])
    same = (apart < _RESOLVED) | ((clusters == clusters[:, None]) & doubtful)
    count, groups = connected_components(same)
    return [np.flatnonzero(groups == group).tolist() for group in range(count)]


def _is_extended(fit: Fit, strongest: Crossing) -> bool:
    if strongest.passed.extended:
        return not is_explained(fit, strongest)
    return not is_explained(fit, strongest, _NO_DIPOLE)
