"""The report's two maps: the survey, and the smallest detectable object by place."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from magwatch.messages import Track
from magwatch.report.legs import LEG, LEVELS_NT, LegMaker, Legs, Pen
from magwatch.report.markup import Markup, joined, table, tag
from magwatch.report.sensitivity import SensitivityGrid
from magwatch.report.sheet import Sheet
from magwatch.report.ticks import round_up
from magwatch.report.words import area, distance, quantity
from magwatch.settings import DetectorSettings
from magwatch.survey.messages import Contact

_COVERED = "#d3edda"
_SIZES = ("#253a7e", "#1f6fb0", "#2ba3c0", "#74c9b8", "#bfe5b3", "#eef3b6", "#fbeedb")
"""From dark to light, so that the order survives a print in grey."""
_CELLS_ACROSS = 1400
_CELLS_PER_FAR_RANGE = 40


class Maps:
    """``tracks`` is read twice."""

    def __init__(
        self,
        tracks: Iterable[Track],
        contacts: Sequence[Contact],
        sensors: Mapping[str, DetectorSettings],
    ) -> None:
        self._contacts = contacts
        self._moments = {sensor.target_moment_am2 for sensor in sensors.values()} - {None}
        self._legs = _legs_of(tracks)
        far_m = max((sensor.range_m[1] for sensor in sensors.values()), default=10.0)
        lat = np.r_[self._legs["lat"], [contact.position.lat for contact in contacts]]
        lon = np.r_[self._legs["lon"], [contact.position.lon for contact in contacts]]
        self._sheet = Sheet(lat, lon, far_m) if len(lat) else None
        if not self._sheet:
            return
        size_m = self._sheet.size_m
        cell_m = max(max(size_m.real, size_m.imag) / _CELLS_ACROSS, far_m / _CELLS_PER_FAR_RANGE)
        self._grid = SensitivityGrid(self._sheet.plane, size_m, cell_m)
        for track in tracks:
            sensor = sensors.get(track.sensor)
            self._grid.add(track, sensor.target_moment_am2 if sensor else None)

    def facts(self) -> list[tuple[str, str]]:
        if not self._sheet:
            return []
        steps_m = np.abs(np.diff(self._sheet.plane.place(self._legs["lat"], self._legs["lon"])))
        searched = distance(steps_m[self._legs["pen"][1:] == Pen.WATCHED].sum())
        if not self._moments:
            return [("Track searched", searched)]
        covered = area(self._grid.covered.sum() * self._grid.cell_m**2)
        return [("Track searched", searched), (f"Covered for {self._target}", covered)]

    def survey(self) -> Markup:
        if not (sheet := self._sheet):
            return tag("p", "There is no map, since the data have no positions.")
        picture = sheet.svg(
            "The track, the coverage and the contacts",
            sheet.image(self._grid.covered.astype(np.uint8), [_COVERED], self._grid.cell_m),
            sheet.track(self._legs),
            sheet.contacts(self._contacts, named=True),
        )
        steps = len(LEVELS_NT)
        ramp = [tag("i", class_=f"level{k}") for k in range(-steps, steps + 1)]
        levels = ", ".join(f"{level:g}" for level in LEVELS_NT)
        coverage = (
            joined([_swatch(_COVERED), f"Covered for {self._target}; white is not."])
            if self._moments
            else "Coverage is not shown: it needs a height and the smallest object of interest."
        )
        caption = [
            coverage,
            joined([tag("span", "−", *ramp, "+", class_="ramp"), f"Anomaly beyond ±{levels} nT."]),
            "A dotted line was not searched. A circle holds its contact 95 times in 100; it is"
            " dashed while the side of the line is unknown. Positions are WGS 84.",
        ]
        return tag("figure", picture, tag("figcaption", *(tag("p", line) for line in caption)))

    def sensitivity(self) -> Markup:
        if not (sheet := self._sheet):
            return tag("p", "This needs positions, and the data have none.")
        grid = self._grid
        searched = np.isfinite(grid.moment_am2)
        if not searched.any():
            return tag(
                "p", "No ground lay within the ranges of a watching sensor.", class_="warning"
            )
        bounds = _class_bounds(grid.moment_am2[searched])
        classes = np.where(searched, np.searchsorted(bounds, grid.moment_am2) + 1, 0)
        picture = sheet.svg(
            "The smallest detectable object by place",
            sheet.image(classes.astype(np.uint8), _SIZES, grid.cell_m),
            sheet.contacts(self._contacts, named=False),
        )
        areas_m2 = np.bincount(classes.ravel(), minlength=len(_SIZES) + 1)[1:].cumsum()
        names = [*(quantity(bound, "A·m²") for bound in bounds), "larger"]
        legend = table(
            [
                "Object",
                *(joined([_swatch(c), name]) for c, name in zip(_SIZES, names, strict=True)),
            ],
            [["Found on", *(area(cells * grid.cell_m**2) for cells in areas_m2)]],
        )
        caption = tag(
            "p",
            "The smallest moment, magnetised along the Earth's field, that the best pass would"
            " have found nine times in ten. White ground was not searched."
            f" Cells are {distance(grid.cell_m)} wide.",
        )
        warning = ""
        if grid.assumed_height_m:
            warning = tag(
                "p",
                "The sensor's height was not given everywhere. There, objects are taken to lie"
                f" {distance(grid.assumed_height_m)} below it, the nearest range searched. Deeper"
                " ones must be larger.",
                class_="warning",
            )
        return tag("figure", warning, picture, tag("figcaption", legend, caption))

    @property
    def _target(self) -> str:
        return " or ".join(sorted(quantity(moment, "A·m²") for moment in self._moments))


def _legs_of(tracks: Iterable[Track]) -> Legs:
    """Of one sensor after another."""
    makers: defaultdict[str, LegMaker] = defaultdict(lambda: LegMaker(None))
    legs: defaultdict[str, list[Legs]] = defaultdict(list)
    for track in tracks:
        if len(new := makers[track.sensor].add(track)):
            legs[track.sensor].append(new)
    parts = [part for sensor, maker in makers.items() for part in (*legs[sensor], maker.flush())]
    return np.concatenate([np.empty(0, LEG), *parts])


def _class_bounds(moments_am2: NDArray[np.float32]) -> list[float]:
    """Steps of 1, 2, 5 from the smallest moments up, or of ten if those would show too few."""
    least, usual = np.quantile(moments_am2, [0.02, 0.7]).tolist()
    bounds = [round_up(least)]
    factor = 1.5 if usual < 50 * bounds[0] else 10
    while len(bounds) < len(_SIZES) - 1:
        bounds.append(round_up(factor * bounds[-1]))
    return bounds


def _swatch(colour: str) -> Markup:
    return tag("i", style=f"background:{colour}", class_="swatch")
