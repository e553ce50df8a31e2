"""The ground on which an object would have been found."""

import numpy as np
from numpy.typing import ArrayLike

from magwatch.messages import Track
from magwatch.physics.earth import main_field
from magwatch.physics.swath import Reach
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


def _reach(track: Track) -> Reach:
    watched = (track.unwatched == "") & np.isfinite(track.lat + track.lon + track.course)
    row = watched.argmax()
    field = main_field(track.lat[row], track.lon[row], 0.0, track.time[row])[0]
    weakest_nt = np.where(watched[:, None], track.weakest_nt, np.nan)
    return Reach(track.range_m, weakest_nt, track.height_m, track.course, field)
