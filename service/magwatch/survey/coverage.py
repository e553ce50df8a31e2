"""The ground on which an object would have been found."""

import numpy as np
from numpy.typing import ArrayLike

from magwatch.conditioning.rows import spans
from magwatch.messages import Track
from magwatch.physics.earth import main_field
from magwatch.physics.frames import displace
from magwatch.physics.swath import Reach
from magwatch.survey.track import follows
from magwatch_adapters.samples import Floats


def swath_edges_m(track: Track, moment_am2: float) -> tuple[Floats, Floats]:
    """The port and starboard edge at each row, as offsets to starboard. Zero where unwatched."""
    return _reach(track).edges_m(moment_am2)


def swath_m(track: Track, moment_am2: float) -> Floats:
    """The width at each row. It need not be centred on the track: see `swath_edges_m`."""
    port, starboard = swath_edges_m(track, moment_am2)
    return starboard - port


def smallest_moment_am2(track: Track, across_m: ArrayLike) -> Floats:
    """At offsets to starboard of shape (k,) or (n, k), shape (n, k). Infinite where unwatched."""
    return _reach(track).smallest_moment_am2(across_m)


class Ribbons:
    """One sensor's swath, from its stretches in the order in which they arose."""

    def __init__(self, moment_am2: float) -> None:
        self.moment_am2 = moment_am2
        self._open: tuple[Track, Floats] | None = None
        """The last stretch and the corners at its end, if the swath reached that."""

    def outlines(self, track: Track) -> list[Floats]:
        """The latitudes and longitudes around each covered part, each of shape (2, corners)."""
        edges_m = np.array(swath_edges_m(track, self.moment_am2))
        north_m, east_m = -edges_m * np.sin(track.course), edges_m * np.cos(track.course)
        corners = np.array(displace(track.lat, track.lon, north_m, east_m))
        covered = edges_m[1] > edges_m[0]
        before, self._open = self._open, (track, corners[..., -1:]) if covered[-1] else None
        if before and follows(track, before[0]):
            corners, covered = np.concatenate([before[1], corners], axis=2), np.r_[True, covered]
        parts = [corners[..., rows] for rows in spans(covered) if rows.stop - rows.start > 1]
        return [np.hstack([part[:, 0], part[:, 1, ::-1]]) for part in parts]


def _reach(track: Track) -> Reach:
    watched = (track.unwatched == "") & np.isfinite(track.lat + track.lon + track.course)
    row = watched.argmax()
    field = main_field(track.lat[row], track.lon[row], 0.0, track.time[row])[0]
    weakest_nt = np.where(watched[:, None], track.weakest_nt, np.nan)
    return Reach(track.range_m, weakest_nt, track.height_m, track.course, field)
