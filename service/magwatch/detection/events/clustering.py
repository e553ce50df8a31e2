"""Which passes are parts of one object."""

from magwatch.detection.components import Pass

_APART = 2.2
"""In time scales. Two passes are one object if they lie closer than this by the shorter's, or by
the stronger's if only the other is ``_FAINT``."""
_FAINT = 0.02
"""A real object departs from a dipole by up to this share of its energy."""
MOST_PARTS = 7
"""No more passes are added to one object."""
MISFIT = 0.05
"""An anomaly is extended if one dipole leaves more than this share of its energy."""


def clusters(passes: list[Pass]) -> list[list[Pass]]:
    """Single linkage, in which a faint pass joins no two objects. Each has its strongest first."""
    found: list[list[Pass]] = []
    for each in sorted(passes, key=_weakness):
        linked = [group for group in found if any(_linked(each, to, group[0]) for to in group)]
        if linked and each.energy < _FAINT * linked[0][0].energy:
            linked = linked[:1]
        merged = sorted([each, *(other for group in linked for other in group)], key=_weakness)
        found = [group for group in found if group not in linked] + [merged]
        found.sort(key=lambda group: _weakness(group[0]))
    return found


def cluster_of(one: Pass, passes: list[Pass]) -> list[Pass]:
    return next(cluster for cluster in clusters(passes) if one in cluster)


def extent(cluster: list[Pass], scales: float) -> tuple[int, int]:
    """The rows within so many time scales of any of its passes but the faint ones."""
    main = [each for each in cluster if each.energy >= _FAINT * cluster[0].energy]
    firsts, lasts = zip(*(each.span(scales) for each in main), strict=True)
    return min(firsts), max(lasts)


def is_compound(cluster: list[Pass]) -> bool:
    return len(cluster) > 1 and cluster[1].energy > MISFIT * cluster[0].energy


def _linked(weak: Pass, strong: Pass, strongest: Pass) -> bool:
    faint = weak.energy < _FAINT * strong.energy and strong.energy >= _FAINT * strongest.energy
    # Parts that cancel each other have any energy and length, but explain little of their own.
    faint &= weak.statistic <= strong.statistic
    scale = strong.samples if faint else min(weak.samples, strong.samples)
    return abs(weak.centre - strong.centre) < _APART * scale


def _weakness(each: Pass) -> float:
    return -each.energy
