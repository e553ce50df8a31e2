"""The smallest object that could have been found in each place, on a grid."""

from dataclasses import replace

import numpy as np

from magwatch.messages import Track
from magwatch.survey.coverage import smallest_moment_am2, swath_edges_m
from magwatch.survey.places import Plane
from magwatch_adapters.samples import Floats

_OFFSETS = 129
_ROWS_AT_ONCE = 32


class SensitivityGrid:
    """Square cells around the origin of a plane, in rows from the south, judged at their centres.

    ``size_m`` is the grid's extent as north + i east.
    """

    def __init__(self, plane: Plane, size_m: complex, cell_m: float) -> None:
        self.cell_m = cell_m
        self._plane = plane
        self._north_m, self._east_m = (
            cell_m * (np.arange(cells) - (cells - 1) / 2)
            for cells in np.ceil(np.array([size_m.real, size_m.imag]) / cell_m)
        )
        self.moment_am2 = np.full((len(self._north_m), len(self._east_m)), np.inf, np.float32)
        self.covered = np.zeros(self.moment_am2.shape, bool)
        """Whether the cell lies in a swath for the smallest object of interest."""
        self.assumed_height_m: float | None = None
        """Set if some of the track had no height, so that its nearest range was taken."""

    def add(self, track: Track, target_moment_am2: float | None) -> None:
        placed = np.flatnonzero(np.isfinite(track.lat + track.lon + track.course))
        if len(placed) < 2 or not len(track.range_m):
            return
        port_m, starboard_m = (
            swath_edges_m(track, target_moment_am2)
            if target_moment_am2
            else np.zeros((2, len(track.time)))
        )
        if (unknown := np.isnan(track.height_m) & (track.unwatched == "")).any():
            self.assumed_height_m = float(track.range_m[0])
            track = replace(track, height_m=np.where(unknown, track.range_m[0], track.height_m))
        far_m = float(track.range_m[-1])
        moments = smallest_moment_am2(track, np.linspace(-far_m, far_m, _OFFSETS))
        places = self._plane.place(track.lat, track.lon)
        step_m = float(np.median(np.abs(np.diff(places[placed]))))
        for rows in np.array_split(placed, -(-len(placed) // _ROWS_AT_ONCE)):
            box = (
                _within(self._north_m, places[rows].real, far_m),
                _within(self._east_m, places[rows].imag, far_m),
            )
            cells = self._north_m[box[0], None] + 1j * self._east_m[box[1]]
            row = rows[np.abs(cells[..., None] - places[rows]).argmin(axis=-1)]
            # Along the track in the real part, and to starboard in the imaginary.
            offset = (cells - places[row]) * np.exp(-1j * track.course[row])
            abeam = (np.abs(offset.real) <= step_m) & (np.abs(offset.imag) <= far_m)
            column = np.rint((offset.imag / far_m + 1).clip(0, 2) * (_OFFSETS - 1) / 2).astype(int)
            found = np.where(abeam, moments[row, column], np.inf)
            self.moment_am2[box] = np.minimum(self.moment_am2[box], found)
            self.covered[box] |= (
                abeam & (port_m[row] < offset.imag) & (offset.imag < starboard_m[row])
            )


def _within(centres_m: Floats, places_m: Floats, reach_m: float) -> slice:
    return slice(*np.searchsorted(centres_m, [places_m.min() - reach_m, places_m.max() + reach_m]))
