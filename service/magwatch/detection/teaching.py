"""Which rows may teach the noise model, and which of its filters to use."""

import numpy as np
from scipy.ndimage import binary_dilation

from magwatch.conditioning.rows import NO_REFERENCE, UNFIT_TO_TEACH, Mask, flagged
from magwatch.detection.noise import CHANGES, NoiseModel
from magwatch.detection.stream import Stream
from magwatch.detection.whitening import Whitener

_WILD = 25.0
"""A sample with this many times the usual energy is not taught."""
_WILD_SQUARED = 500.0
"""The same for the squared modes, whose ordinary noise is heavy-tailed."""
_MOST_WILD = 0.02
"""Wild samples that make up more than this share are what the noise is like."""
_MOST_UNFIT = 0.4
"""If more of a restless stretch than this is unexplained, that is what the noise is like."""
_NEWS = 0.18
"""The share of a model's sums that must be new for a new filter."""


class Teacher:
    """Keeps a model of the sensor alone and, if there is a reference, one that uses it."""

    def __init__(self, channels: int, inputs: int, memory: int, capacity: int) -> None:
        counts = sorted({channels, inputs})
        self.models = [NoiseModel(channels, count, memory, capacity) for count in counts]
        self._taught = 0

    def teach(self, stream: Stream, stop: int, *, heavy_tailed: bool, restless: bool) -> None:
        """Teaches the rows up to ``stop`` that are new, measured and nothing but noise."""
        start = self._taught
        if stop <= start:
            return
        self._taught = stop
        rows = stream.rows[start - self.models[0].memory : stop]
        usable = _usable(stream, start, stop, _WILD_SQUARED if heavy_tailed else _WILD, restless)
        for model in self.models:
            if model.inputs > model.channels:
                silences = flagged(rows, NO_REFERENCE).cumsum()
                usable = usable & (silences[model.memory :] == silences[: -model.memory])
            model.learn(rows["values"], usable, restless=restless)

    def has_news(self, *, with_reference: bool) -> bool:
        """Whether a new filter would differ from the last by enough to be worth a new bank."""
        return self.models[-1 if with_reference else 0].news >= _NEWS

    def whitener(self, *, with_reference: bool) -> Whitener | None:
        """The best filter that has been learnt."""
        return (self.models[-1].whitener() if with_reference else None) or self.models[0].whitener()


def _usable(stream: Stream, start: int, stop: int, wild: float, restless: bool) -> Mask:
    usable: Mask = ~binary_dilation(~stream.measured(start, stop), iterations=2)
    usable[: max(0, CHANGES - start)] = False
    unfit = flagged(stream.rows[start:stop], UNFIT_TO_TEACH)
    if not restless or unfit.mean() < _MOST_UNFIT:
        usable &= ~unfit
    if usable.any():
        energy = stream.white[start:stop] ** 2
        middling, top = np.quantile(energy[usable], [0.68, 1 - _MOST_WILD], axis=0)
        usable &= ~binary_dilation((energy > np.maximum(wild * middling, top)).any(axis=1))
    return usable
