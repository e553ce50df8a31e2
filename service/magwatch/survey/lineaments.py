"""Pipelines, cables and dykes: like passes in a row, on line after line."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from magwatch.messages import Position
from magwatch.survey.atlas import Atlas
from magwatch.survey.dossier import Evidence, Pass
from magwatch.survey.estimates import Estimate
from magwatch.survey.places import Places, Plane
from magwatch.survey.positioning import Positioning, true_place
from magwatch_adapters.samples import Floats

FEWEST_PASSES = 5
_SHORTEST, _SHORTEST_UNIFORM = 7.0, 5.0
"""In ranges. The like passes of one dipole span less than three, and of a wreck five or six."""
LONGEST_STEP = 10.0
"""In ranges, from one line to the next."""
_GAP = 3.0
"""In ranges: a row goes on over so much, however many lines cross there."""
_LIKE_RANGE = math.log(1.6)
_LIKE_PEAK = math.log(5.0)
_UNIFORM = 2.0
_STRAY = 0.6
"""In ranges: how far a pass may lie beside the row."""
_BEND = 0.15
"""And further by this share of the step."""
_SLANT = math.sin(math.radians(20))
"""A row nearer to the course than this may be separate objects under one line."""
_WINDING = 1.45
"""The longest path over the distance between its ends: one right angle, and a little."""
_BESIDE = 2.5
"""In ranges: the half width of a crossing."""
_MOST_TRIED = 6


def row_through(
    passed: Pass, others: Sequence[Pass], positioning: Mapping[str, Positioning]
) -> list[Pass]:
    """The longest row through a pass, from end to end; empty if none is long enough."""
    alike, others = [passed], [each for each in others if each.alarm != passed.alarm]
    alike += [each for each in others if abs(math.log(each.range_m / passed.range_m)) < _LIKE_RANGE]
    if len(alike) < FEWEST_PASSES:
        return []
    places = _places(alike, Plane.at(passed.position), positioning) / passed.range_m
    places -= places[0]
    sizes = np.log([each.peak_nt or np.nan for each in alike])
    distance, seconds = np.abs(places), np.flatnonzero(_is_link(places, passed.course))
    longest: list[int] = []
    for second in seconds[np.argsort(distance[seconds])][:_MOST_TRIED].tolist():
        if not abs(sizes[second] - sizes[0]) > _LIKE_PEAK:
            row = _continued([0, second], places, sizes, passed.course)
            row = _continued(row[::-1], places, sizes, passed.course)
            longest = max(longest, row, key=len)
    if len(longest) < FEWEST_PASSES:
        return []
    found = [alike[index] for index in longest]
    length_m = abs(places[longest[-1]] - places[longest[0]]) * passed.range_m
    shortest = _SHORTEST_UNIFORM if is_uniform(found) else _SHORTEST
    return found if length_m > shortest * np.median([each.range_m for each in found]) else []


def is_uniform(row: Sequence[Pass]) -> bool:
    """Separate objects in a row give peaks that rise and fall from line to line."""
    low, high = np.quantile([each.peak_nt or 0.0 for each in row], [0.1, 0.9])
    return bool(high < _UNIFORM * low)


def is_beside(passed: Pass, row: Sequence[Pass]) -> bool:
    """Whether a pass may be a second alarm on one of a row's crossings, or one between them."""
    plane = Plane.at(passed.position)
    return any(abs(plane.of(each.position)) < _BESIDE * each.range_m for each in row)


def is_one_line(path: Sequence[Position]) -> bool:
    """A path through two lineaments that only touch or cross jumps from one to the other."""
    plane = Plane.at(path[0])
    places = np.array([plane.of(at) for at in path])
    return bool(np.abs(np.diff(places)).sum() <= _WINDING * abs(places[-1]))


def skips_lines(row: Sequence[Pass], atlas: Atlas) -> bool:
    """Whether more than a few watched lines cross the row between its passes."""
    skipped = 0
    for one, other in pairwise(row):
        end = (plane := Plane.at(one.position)).of(other.position)
        for run in atlas.runs_near(plane.position(end / 2), 0.3 * abs(end) + one.range_m):
            places = run.places * abs(end) / end
            across = np.flatnonzero(np.diff(places.imag > 0))
            skipped += any(np.abs(places.real[across]) < 0.3 * abs(end))
        if skipped > len(row) / 4:
            return True
    return False


def of_lineament(passes: Sequence[Pass], positioning: Mapping[str, Positioning]) -> Estimate:
    """A path through the strongest pass of each crossing."""
    plane = Plane.at(passes[0].position)
    places = _places(passes, plane, positioning)
    range_m = float(np.median([each.range_m for each in passes]))
    corners: list[int] = []
    for index in sorted(range(len(passes)), key=lambda index: -passes[index].strength):
        offsets = (places[corners] - places[index]) / range_m
        offsets *= np.exp(-1j * (passes[index].course or 0.0))
        if not ((np.abs(offsets.real) < 4) & (np.abs(offsets.imag) < 0.2)).any():
            corners.append(index)
    centred = places[corners] - places[corners].mean()
    axis = np.exp(0.5j * np.angle(np.sum(centred**2)))
    path = [
        plane.position(at) for at in places[corners][np.argsort((centred / axis).real)].tolist()
    ]
    evidence = Evidence(passes=tuple(passes))
    middle, lag_m = path[len(path) // 2], positioning[passes[0].sensor].lag_m or None
    return Estimate("linear", middle, range_m, True, evidence, path=path, lag_m=lag_m, profiles=[])


def _places(passes: Sequence[Pass], plane: Plane, known: Mapping[str, Positioning]) -> Places:
    return np.array([true_place(p, plane, known) for p in passes])


def _is_link(steps: Places, course: float | None) -> NDArray[np.bool_]:
    """Whether each step, in ranges, could lead to the next line."""
    distance = np.abs(steps)
    across = distance if course is None else np.abs((steps / np.exp(1j * course)).imag)
    return np.asarray((across > np.maximum(_SLANT * distance, 0.2)) & (distance < LONGEST_STEP))


def _continued(row: list[int], places: Places, sizes: Floats, course: float | None) -> list[int]:
    """One line may have been missed between two passes, or more where they lie close."""
    while True:
        recent = places[row[-4:]]
        step = (recent[-1] - recent[0]) / (len(recent) - 1)
        ahead = (places - recent[-1]) * abs(step) / step
        spacing = np.abs(np.diff(recent)).min()
        fits = (ahead.real > spacing / 2) & (ahead.real < max(2.3 * abs(step), _GAP))
        fits &= _is_link(places - recent[-1], course)
        fits &= np.abs(ahead.imag) < _STRAY + _BEND * ahead.real
        fits &= ~(np.abs(np.subtract(sizes, sizes[row[-1]])) > _LIKE_PEAK)
        fits[row] = False
        if not fits.any():
            return row
        row = [*row, int(np.where(fits, np.abs(ahead), np.inf).argmin())]
