"""The objects at a site: its dipoles grouped, each group with its passes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from magwatch.settings import DetectorSettings
from magwatch.survey import estimates
from magwatch.survey.dossier import Dipole, Pass
from magwatch.survey.estimates import Estimate
from magwatch.survey.fit import Fit
from magwatch.survey.inversion import TOUCHING, invert, is_explained, mismatch
from magwatch.survey.places import Plane
from magwatch.survey.site import Crossing, Site

_RESOLVED = 0.4
"""Dipoles nearer to each other than this many depths are one object."""
_SLACKS = (0.2, 0.06, 0.02)
"""The share of a peak that one, two or more points may leave. An extended pass counts as one."""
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
    return _swallowed(found)


def with_passes(estimate: Estimate, passes: Sequence[Pass]) -> Estimate:
    evidence = estimate.evidence
    every = tuple({each.alarm: each for each in (*evidence.passes, *passes)}.values())
    return replace(estimate, evidence=evidence.model_copy(update={"passes": every}))


def _swallowed(found: list[Estimate]) -> list[Estimate]:
    """With whatever lies within an extended object taken for a part of it."""
    kept: list[Estimate] = []
    for part in sorted(found, key=lambda each: (each.shape != "extended", -each.error_m)):
        plane = Plane.at(part.position)
        for index, body in enumerate(kept):
            if body.shape == "extended" and abs(plane.of(body.position)) < body.error_m:
                kept[index] = with_passes(body, part.evidence.passes)
                break
        else:
            kept.append(part)
    return kept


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

    def crossings_of(group: list[int]) -> list[Crossing]:
        return [site.crossings[index] for index in np.flatnonzero(owned[:, group].any(axis=1))]

    apart = fit.sources.apart()
    found = []
    for cluster in _linked(apart < TOUCHING, range(len(apart))):
        whole = _is_one_body(fit, len(cluster), crossings_of(cluster))
        for group in [cluster] if whole else _linked(apart < _RESOLVED, cluster):
            if not (crossings := crossings_of(group)):
                continue
            if whole or len(group) > 1:
                found.append(estimates.of_extended(site, fit, group, crossings))
            else:
                found.append(estimates.of_point(site, fit, group[0], crossings, len(cluster) == 1))
    return found


def _linked(links: NDArray[np.bool_], among: Iterable[int]) -> list[list[int]]:
    """The sets that chains of links connect."""
    groups: list[list[int]] = []
    for one in among:
        joined = [other for group in groups if links[one, group].any() for other in group]
        groups = [*(group for group in groups if group[0] not in joined), [*joined, one]]
    return groups


def _is_one_body(fit: Fit, sources: int, crossings: Sequence[Crossing]) -> bool:
    """The more dipoles touch, the better they must fit to count as separate points."""
    if not crossings:
        return False
    slack = _SLACKS[min(sources - 1 + any(each.passed.extended for each in crossings), 2)]
    strong = [each for each in crossings if each.peak_nt > crossings[0].peak_nt / 4]
    return not all(is_explained(fit, each, slack) for each in strong)
