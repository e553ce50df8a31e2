"""The passes at one place, and the parts of the lines that bear on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.rows import spans
from magwatch.physics.earth import main_field
from magwatch.survey.atlas import Atlas, Run, run_of
from magwatch.survey.dossier import Dipole, Pass
from magwatch.survey.fit import Lines
from magwatch.survey.places import Plane
from magwatch.survey.positioning import Positioning, true_place

ALONG = 3.2
ACROSS = 2.6
"""The half sides of the ground that is fitted around a pass, in its ranges."""
CORE = 1.5
"""The half length of a pass itself, which holds nearly all of a dipole's energy."""
_NOISE_OF_FLOOR = 0.05
"""The least noise of a line with a pass, over the weakest peak that would raise an alarm."""
_MASKED = 2.5
_SHORTEST = 2.0
"""In ranges: how far a lineament spoils a line, and the least of a line that is of use."""
_CLEAR = 1.5
"""In its depths: how far what is left of a subtracted dipole may pass for another."""
_MOST_RUNS = 16
_FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Crossing:
    """A pass with its data."""

    passed: Pass
    place: complex
    run: int
    core: slice
    """Rows of the site's lines."""
    peak_nt: float
    """The alarm's, or else the data's."""


@dataclass(frozen=True)
class Surroundings:
    """What else shapes the field at a site."""

    dipoles: Sequence[Dipole]
    """These are subtracted."""
    lineaments: Sequence[Pass]
    """No dipole stands in for these, so the rows near them are left out."""
    floor_nt: float
    """The weakest peak that raises an alarm on this ground, where no object dulls the search."""


class Site:
    """``lines`` is None if the track has no data for any of the passes."""

    def __init__(
        self,
        passes: Sequence[Pass],
        around: Surroundings,
        atlas: Atlas,
        positioning: Mapping[str, Positioning],
        pause: Callable[[], object],
    ) -> None:
        self.positioning = positioning
        self.passes = sorted(passes, key=lambda each: -each.strength)
        first = self.passes[0]
        self.floor_nt = min(around.floor_nt, *(each.floor_nt for each in passes))
        self.plane = Plane.at(first.position)
        self._places = {each.alarm: self.plane.of(each.position) for each in passes}
        every = (*passes, *around.lineaments)
        self._true = {each.alarm: true_place(each, self.plane, positioning) for each in every}
        self._taken = np.array([self.plane.of(each.position) for each in around.dipoles], complex)
        self._taken_below_m = np.array([each.below_m for each in around.dipoles])
        radius_m = max(abs(self.place(each)) + 4.2 * each.range_m for each in passes)
        radius_m += 2 * max(abs(each.lag_m) for each in positioning.values())
        runs, range_m = self._choose(atlas.runs_near(first.position, radius_m), around.lineaments)
        held = [(each, run_of(each, self.place(each), runs)) for each in self.passes]
        found = [(each, run) for each, run in held if run is not None]
        self.lines: Lines | None = None
        self.crossings: list[Crossing] = []
        """Strongest first."""
        self.height_m = np.nan
        """At the strongest pass. Depths count from there."""
        if not found:
            return
        strongest, run = found[0][0], runs[found[0][1]]
        self.height_m = float(run.height_m[np.abs(run.time - strongest.time_s).argmin()])
        earth_field = main_field(self.plane.lat, self.plane.lon, 0.0, first.time_s)[0]
        self.lines = Lines(runs, np.array(range_m), self.height_m, earth_field, positioning, pause)
        self.crossings = [self._crossing(each, run, self.lines) for each, run in found]
        crossed = [each.run for each in self.crossings]
        np.maximum.at(self.lines.noise_nt, crossed, _NOISE_OF_FLOOR * self.floor_nt)
        if around.dipoles:
            points = np.column_stack([self._taken.real, self._taken.imag, self._taken_below_m])
            self.lines.subtract(points, np.array([each.moment_am2 for each in around.dipoles]))

    def is_clear(self, place: complex) -> bool:
        """Whether a source there is more than what is left of a dipole that was subtracted."""
        return bool((np.abs(self._taken - place) > _CLEAR * self._taken_below_m).all())

    def place(self, passed: Pass) -> complex:
        return self._places[passed.alarm]

    def _choose(self, runs: list[Run], masks: Sequence[Pass]) -> tuple[list[Run], list[float]]:
        """Every line near an object's nearest pass, and of its farther passes their own lines."""
        nearest = [each for each in self.passes if not self._has_nearer(each)]
        chosen: list[tuple[float, Run, float]] = []
        for run in runs:
            own = [each for each in self.passes if run.has(each, self.place(each))]
            wanted, range_m = np.zeros(len(run), bool), np.inf
            places = run.places - self.positioning[run.sensor].lag_m * run.heading
            for each in [*nearest, *own]:
                offsets = (places - self._true[each.alarm]) * run.heading.conjugate() / each.range_m
                box = (np.abs(offsets.real) <= ALONG) & (np.abs(offsets.imag) <= ACROSS)
                if box.any():
                    wanted |= box
                    range_m = min(range_m, each.range_m)
            for each in masks:
                wanted &= np.abs(places - self._true[each.alarm]) > _MASKED * each.range_m
            for rows in spans(wanted):
                part = run[rows]
                length_m = abs(part.places[-1] - part.places[0])
                if len(part) >= _FEWEST_ROWS and length_m >= _SHORTEST * range_m:
                    away_m = min(np.abs(places[rows] - self._true[p.alarm]).min() for p in nearest)
                    chosen.append((away_m, part, range_m))
        chosen = sorted(chosen, key=lambda each: each[0])[:_MOST_RUNS]
        return [run for _, run, _ in chosen], [range_m for *_, range_m in chosen]

    def _has_nearer(self, passed: Pass) -> bool:
        return any(
            other.range_m < passed.range_m
            and other.strength > passed.strength
            and abs(self._true[other.alarm] - self._true[passed.alarm]) < 1.3 * passed.range_m
            for other in self.passes
        )

    def _crossing(self, passed: Pass, run: int, lines: Lines) -> Crossing:
        along = np.abs(lines.runs[run].along_m(self.place(passed)))
        rows = lines.starts[run] + np.flatnonzero(along <= max(CORE * passed.range_m, along.min()))
        peak_nt = passed.peak_nt or float(np.ptp(lines.data[rows]) + lines.noise_nt[run])
        return Crossing(passed, self.place(passed), run, slice(rows[0], rows[-1] + 1), peak_nt)
