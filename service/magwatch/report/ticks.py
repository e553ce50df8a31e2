"""Round numbers for axes and legends."""

import math


def round_up(value: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is at least the value."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= value * (1 - 1e-9))


def multiples(low: float, high: float, step: float) -> list[float]:
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
