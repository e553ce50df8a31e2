"""How wrong a sensor's positions are, from the misties between its lines.

The error of a position is a lag along the course, plus a drift that is a first-order Gauss-Markov
process in each coordinate. Two lines Δt apart then give a mistie of mean ``lag_gain`` × lag and
variance 2 drift² (1 − exp(−Δt / τ)).

A fit measures a mistie well only if it starts near the true lag. The alarms alone give that start.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from magwatch.survey.dossier import Mistie, Pass
from magwatch.survey.places import Plane
from magwatch_adapters.samples import Floats

_DRIFT_S = 100.0
"""τ: the errors of a satellite receiver change over minutes."""
_USUAL_DRIFT = 0.05
_USUAL_LAG = 0.1
"""Both in nearest ranges."""
_FEWEST_FOR_LAG = 3
_LONGEST_LAG = 8.0
_SAME_LAG = 0.2
"""In ranges: the longest lag that is looked for, and how far a pair of alarms may be from it."""
_LIKE_MOMENT = np.log(5.0)
_MOST_PAIRS = 500
_TAILS = 8
"""Student's degrees of freedom, since a pass may have been given to the wrong object."""


class Positioning(NamedTuple):
    """Spreads are standard deviations."""

    lag_m: float
    """Zero unless it is beyond doubt."""
    lag_spread_m: float
    drift_m: float

    @classmethod
    def assumed(cls, nearest_m: float) -> Self:
        return cls(0.0, _USUAL_LAG * nearest_m, _USUAL_DRIFT * nearest_m)

    @classmethod
    def estimated(cls, passes: Sequence[Pass], misties: Sequence[Mistie], nearest_m: float) -> Self:
        """From the posterior on a grid of lag and drift."""
        assumed = cls.assumed(nearest_m)
        if rough_m := _rough_lag_m(passes):
            assumed = assumed._replace(lag_m=rough_m)
            misties = [m for m in misties if abs(m.along_m / rough_m - m.lag_gain) < 1]
        if not misties:
            return assumed
        along, variance, gain, apart_s = np.array([mistie[1:] for mistie in misties]).T
        singly = along[gain > 1] / gain[gain > 1]
        centre = float(np.median(singly)) if len(singly) else 0.0
        scatter = float(np.median(np.abs(singly - centre))) if len(singly) else 0.0
        width = max(scatter, assumed.drift_m / 4) * 8 / np.sqrt(len(singly) + 1)
        lag = centre + width * np.linspace(-1, 1, 33)[:, None, None]
        steps = np.linspace(-4, 3, 29)[:, None]
        drift = assumed.drift_m * np.exp(steps)
        spread2 = variance + 2 * drift**2 * (1 - correlation(apart_s))
        misfit = (_TAILS + 1) * np.log1p((along - gain * lag) ** 2 / spread2 / _TAILS)
        cost = (misfit + np.log(spread2)).sum(axis=-1, keepdims=True) + steps**2
        chance = np.exp((cost.min() - cost) / 2)
        chance /= chance.sum()
        drift_m = float(np.sqrt((chance * drift**2).sum()))
        if len(singly) < _FEWEST_FOR_LAG:
            return assumed._replace(drift_m=drift_m)
        lag_m = float((chance * lag).sum())
        spread_m = float(np.sqrt((chance * (lag - lag_m) ** 2).sum()))
        if abs(lag_m) < max(3 * spread_m, assumed.drift_m):
            return cls(0.0, float(np.hypot(lag_m, spread_m)), drift_m)
        return cls(lag_m, spread_m, drift_m)

    def differs(self, other: "Positioning") -> bool:
        """Whether by enough to move a contact or to change its error."""
        mine, theirs = (np.hypot(each.drift_m, each.lag_spread_m) for each in (self, other))
        moved = abs(self.lag_m - other.lag_m) > min(mine, theirs) / 2
        return bool(moved or not 1 / 1.3 < mine / theirs < 1.3)


def _rough_lag_m(passes: Sequence[Pass]) -> float:
    """Half the offset that most pairs of alarms on opposite lines share; zero if none stands out.

    Pairs over different objects, or over a slanting one, scatter to both sides of it.
    """
    if not (passes := [each for each in passes if each.course is not None]):
        return 0.0
    plane = Plane.at(passes[0].position)
    places = np.array([plane.of(each.position) for each in passes])
    courses, ranges_m = np.array([(each.course, each.range_m) for each in passes]).T
    one, other = np.triu_indices(len(passes), 1)
    offsets = (places[one] - places[other]) * np.exp(-1j * courses[one]) / 2
    range_m = (ranges_m[one] + ranges_m[other]) / 2
    paired = (np.cos(courses[one] - courses[other]) < -0.9) & (np.abs(offsets.imag) < range_m)
    paired &= np.abs(offsets.real) < _LONGEST_LAG * range_m
    moments = np.log([(each.peak_nt or 1.0) * each.range_m**3 for each in passes])
    paired &= np.abs(moments[one] - moments[other]) < _LIKE_MOMENT
    lags_m, slack_m = offsets.real[paired][:_MOST_PAIRS], _SAME_LAG * range_m[paired][:_MOST_PAIRS]
    agree = np.abs(lags_m - lags_m[:, None]) < slack_m
    if not len(agree):
        return 0.0
    most = agree[agree.sum(axis=1).argmax()]
    rivals = (agree & ~most).sum(axis=1).max()
    lag_m = float(np.median(lags_m[most]))
    votes = most.sum()
    clear = votes >= _FEWEST_FOR_LAG and (votes - rivals) ** 2 > votes + rivals
    return lag_m if clear and abs(lag_m) > np.median(slack_m[most]) else 0.0


def lag_shift(passed: Pass, known: Positioning) -> complex:
    """From where the sensor was said to be to where it was."""
    return 0j if passed.course is None else complex(-known.lag_m * np.exp(1j * passed.course))


def true_place(passed: Pass, plane: Plane, known: Mapping[str, Positioning]) -> complex:
    """Where the sensor was, with its lag allowed for."""
    return plane.of(passed.position) + lag_shift(passed, known[passed.sensor])


def correlation(apart_s: ArrayLike) -> Floats:
    """Of the drift at two moments."""
    return np.asarray(np.exp(-np.abs(apart_s) / _DRIFT_S))


def lag_caution(lag_m: float | None) -> str | None:
    if not lag_m:
        return None
    where = "behind" if lag_m > 0 else "ahead of"
    return (
        f"opposite lines put the sensor {abs(lag_m):.1f} m {where} its stated position. That lag is"
        " allowed for, but check the layback and the timing"
    )
