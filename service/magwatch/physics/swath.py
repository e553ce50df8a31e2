"""How far to each side of a line an object magnetised roughly along the Earth's field is found.

With f the field's direction, such a dipole of moment m changes the total field by
100 m (3 c² − 1) / r³ nT, where c = f·r̂ (Blakely, *Potential Theory in Gravity and Magnetic
Applications*, chapter 4). A small tilt t of the moment adds 300 m t c √(1 − c²) / r³, taken here in
quadrature. The object is found where the peak along the line reaches the detector's weakest peak.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from magwatch.physics.dipole import MU0_OVER_4PI
from magwatch_adapters.samples import Floats

_TILT = 0.2
"""In radians: how far the median moment leans from the field, in any one direction."""
_ALONG = np.linspace(-1.2, 1.2, 13)
"""Distances from the closest approach, in ranges, among which the peak lies."""
_ACROSS = np.linspace(-1, 1, 41)
"""Offsets at which the swath is sampled, as shares of the widest that is searched."""


@dataclass(frozen=True)
class Reach:
    """What decides, at each of n places on a line, which objects are found from there."""

    range_m: Floats
    """The ranges searched, ascending, shape (ranges,)."""
    weakest_nt: Floats
    """The peak that is found nine times in ten, shape (n, ranges). NaN if nothing is."""
    height_m: Floats
    """Above the objects, shape (n,)."""
    course: Floats
    """In radians from north, shape (n,)."""
    earth_field: Floats
    """North, east and down, in any unit, shape (3,)."""

    def smallest_moment_am2(self, across_m: ArrayLike) -> Floats:
        """At offsets to starboard of shape (k,) or (n, k); infinite where nothing is searched.

        Where the course or the field is unknown, the object is taken to be broadside on.
        """
        across, height = np.broadcast_arrays(np.atleast_2d(across_m), self.height_m[:, None])
        if not len(self.range_m):
            return np.full(across.shape, np.inf)
        distance = np.maximum(np.nan_to_num(np.hypot(across, height), nan=1e9), 1e-3)
        peak_nt = self._shape(across / distance, height / distance) * MU0_OVER_4PI / distance**3
        moment = self._weakest_at(distance) / peak_nt
        searched = (distance <= self.range_m[-1] * (1 + 1e-9)) & ~np.isnan(moment)
        return np.where(searched, moment, np.inf)

    def edges_m(self, moment_am2: float) -> tuple[Floats, Floats]:
        """The port and starboard edges of the swath, as offsets to starboard, each of shape (n,).

        Both are zero where the object is found nowhere.
        """
        far_m = self.range_m[-1] if len(self.range_m) else 0.0
        across = np.sqrt(np.fmax(far_m**2 - self.height_m**2, 0))[:, None] * _ACROSS
        excess = np.log(np.clip(self.smallest_moment_am2(across) / moment_am2, 1e-30, 1e30))
        best = excess.argmin(axis=1)
        port = _first_crossing(across[:, ::-1], excess[:, ::-1], len(_ACROSS) - 1 - best)
        found = excess.min(axis=1) <= 0
        return np.where(found, port, 0), np.where(found, _first_crossing(across, excess, best), 0)

    def _shape(self, sideways: Floats, downwards: Floats) -> Floats:
        """The peak over 100 m / r³, for an object in this direction at the closest approach."""
        north, east, down = self.earth_field / np.linalg.norm(self.earth_field)
        cos, sin = np.cos(self.course)[:, None], np.sin(self.course)[:, None]
        abeam = sideways * (east * cos - north * sin) + downwards * down
        along_field = abeam[..., None] + (north * cos + east * sin)[..., None] * _ALONG
        squared = 1 + _ALONG**2
        cos2 = along_field**2 / squared
        power = (3 * cos2 - 1) ** 2 + _TILT**2 * 9 * cos2 * (1 - cos2)
        peak = np.sqrt((power / squared**3).max(axis=-1))
        return np.where(np.isnan(peak), 1.0, peak)

    def _weakest_at(self, distance_m: Floats) -> Floats:
        """Interpolated in logarithms. A pass nearer than the bank is shorter than its templates."""
        place = np.interp(np.log(distance_m), np.log(self.range_m), np.arange(len(self.range_m)))
        below, above = (
            np.take_along_axis(self.weakest_nt, index.astype(int), axis=1)
            for index in (np.floor(place), np.ceil(place))
        )
        mismatch = np.maximum(self.range_m[0] / distance_m, 1)
        return np.asarray(below ** (1 - place % 1) * above ** (place % 1) * mismatch)


def swath_m(
    range_m: ArrayLike,
    weakest_nt: ArrayLike,
    *,
    height_m: float,
    moment_am2: float,
    earth_field: ArrayLike | None,
    course: float | None,
) -> float:
    """The width of the swath at one place. The arguments are those of `Reach`."""
    reach = Reach(
        np.asarray(range_m, float),
        np.asarray(weakest_nt, float)[None],
        np.array([height_m], float),
        np.array([course], float),
        np.full(3, np.nan) if earth_field is None else np.asarray(earth_field, float),
    )
    port, starboard = reach.edges_m(moment_am2)
    return float(starboard[0] - port[0])


def _first_crossing(across: Floats, excess: Floats, start: ArrayLike) -> Floats:
    """The offset in each row at which ``excess`` first turns positive after column ``start``."""
    beyond = (excess > 0) & (np.arange(excess.shape[1]) > np.asarray(start)[:, None])
    rows, after = np.arange(len(excess)), beyond.argmax(axis=1)
    inner, outer = excess[rows, after - 1], excess[rows, after]
    share = -inner / np.maximum(outer - inner, 1e-12)
    crossing = across[rows, after - 1] + share * (across[rows, after] - across[rows, after - 1])
    return np.where(beyond.any(axis=1), crossing, across[:, -1])
