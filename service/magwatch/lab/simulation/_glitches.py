"""Faults of the instrument and its link."""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from magwatch.lab.simulation._base import NonNegative, Part, generator
from magwatch.settings import Positive
from magwatch_adapters.samples import Floats

GlitchKind = Literal["spike", "step", "gap", "fill"]
_FILL_VALUE = 99_999.0


class Glitch(Part):
    """A spike or a step of ``size`` on every channel, or a gap or fill values for a while."""

    kind: GlitchKind
    at_s: NonNegative
    size: float = 50.0
    duration_s: Positive = 2.0


def random_glitches(count: int, start_s: float, stop_s: float, seed: int = 0) -> tuple[Glitch, ...]:
    """The four kinds in turn at random times: 2 to 500 nT of either sign, or 0.3 to 10 s."""
    rng = generator(seed, "glitches")
    kinds = get_args(GlitchKind)
    return tuple(
        Glitch(
            kind=kinds[index % len(kinds)],
            at_s=at_s,
            size=rng.choice([-2, 2]) * 250 ** rng.random(),
            duration_s=0.3 * (10 / 0.3) ** rng.random(),
        )
        for index, at_s in enumerate(np.sort(rng.uniform(start_s, stop_s, count)))
    )


def spoil(
    readings: Floats, rows: NDArray[np.intp], rate_hz: float, glitches: Iterable[Glitch]
) -> NDArray[np.bool_]:
    """Write the glitches into the readings of these row numbers; return which rows arrive."""
    arrives, filled = np.ones(len(rows), bool), np.zeros(len(rows), bool)
    for glitch in glitches:
        since = rows - round(glitch.at_s * rate_hz)
        during = (since >= 0) & (since < glitch.duration_s * rate_hz)
        match glitch.kind:
            case "spike":
                readings[since == 0] += glitch.size
            case "step":
                readings[since >= 0] += glitch.size
            case "gap":
                arrives &= ~during
            case "fill":
                filled |= during
    readings[filled] = _FILL_VALUE
    return arrives
