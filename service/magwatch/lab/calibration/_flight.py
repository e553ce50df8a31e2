"""A calibration flight, checked and brought to the rate at which it is fitted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import TRIAXIAL, Floats, Samples

Mask = NDArray[np.bool_]

_COLUMNS = ("time", "f", *TRIAXIAL)
_EARTH_NT = (15_000.0, 80_000.0)
_FITTED_RATE_HZ = 10.0
_LONGEST_INTERVAL_S = 1.01
_SHORTEST_S = 30.0


@dataclass(frozen=True)
class Flight:
    """n rows give the model at n − 2 of them, and so n − 3 changes."""

    total_nt: Floats
    flux_nt: Floats
    interval_s: float
    sound: Mask
    """Which changes rest on four evenly spaced rows with no jolt of the fluxgate among them."""
    refused: int
    """Records with a missing or impossible value."""


def prepare(samples: Samples) -> Flight:
    """Raises InputError if these samples cannot serve."""
    if missing := [name for name in _COLUMNS if not np.isfinite(samples.column(name)).any()]:
        raise InputError(
            f"no values for {', '.join(missing)}: calibration needs time, "
            "the total field f, and a fluxgate's bx, by and bz"
        )
    table = np.column_stack([samples.columns[name] for name in _COLUMNS])
    table = table[np.isfinite(table).all(axis=1)]
    table = table[_plausible(table[:, 1], np.linalg.norm(table[:, 2:], axis=1))]
    refused = len(samples) - len(table)
    interval_s = _interval_s(table[:, 0])
    group = max(round(1 / (_FITTED_RATE_HZ * interval_s)), 1)
    table = table[: len(table) // group * group].reshape(-1, group, len(_COLUMNS)).mean(axis=1)
    interval_s *= group

    even = np.abs(np.diff(table[:, 0]) / interval_s - 1) < 0.5
    sound = even[:-2] & even[1:-1] & even[2:]
    if sound.sum() * interval_s < _SHORTEST_S:
        raise InputError(
            f"only {sound.sum() * interval_s:.0f} s of unbroken samples; calibration needs at "
            f"least {_SHORTEST_S:.0f} s, and a good one takes ten minutes"
        )
    # A glitch of the fluxgate would have such leverage that no residual would give it away.
    jolt = np.linalg.norm(np.diff(table[:, 2:], n=3, axis=0), axis=1)
    sound &= jolt <= 6 * np.quantile(jolt[sound], 0.95)
    return Flight(table[:, 1], table[:, 2:], interval_s, sound, refused)


def _plausible(total_nt: Floats, strength_nt: Floats) -> Mask:
    """Rows where both sensors read the Earth's field, and not a fill value or a lost lock."""
    low, high = _EARTH_NT
    plausible = np.ones(len(total_nt), bool)
    for name, values in (("f", total_nt), ("the length of bx, by, bz", strength_nt)):
        inside = (values > low) & (values < high)
        if len(values) and not inside.any():
            raise InputError(
                f"{name} is about {np.median(values):.4g}, where the Earth's field is "
                f"{low:.0f} to {high:.0f} nT: convert it to nT (1 µT is 1000, 1 gauss 100000)"
            )
        plausible &= inside
    return plausible


def _interval_s(time: Floats) -> float:
    steps = np.diff(time)
    typical = np.median(steps) if len(steps) else 0.0
    if typical <= 0:
        raise InputError("too few records have a new time stamp and all of f, bx, by and bz")
    if typical > _LONGEST_INTERVAL_S:
        raise InputError(f"one sample every {typical:.3g} s is too slow to follow manoeuvres")
    return float(steps[np.abs(steps - typical) < 0.9 * typical].mean())
