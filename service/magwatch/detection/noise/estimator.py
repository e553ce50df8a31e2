"""Which rows of the residual train the noise model, and which of its filters to use."""

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from magwatch.conditioning.rows import NO_REFERENCE, Mask, flagged, spans
from magwatch.detection.noise.model import CHANGES, NoiseModel
from magwatch.detection.noise.whitening import Whitener
from magwatch.detection.residual import Residual
from magwatch_adapters.samples import Floats

_LOUD, _LOUD_ROWS = 8.0, 16
"""Where so many rows have more than so many times the median power, they weigh inversely to it."""
_LOUD_MEANS, _SOONER = 8, 3.0
"""In non-stationary noise, so do so many means over longer spans, from so many times less power.
Bursts and missed passes are loud in those, and hardly row by row. This is Huber's M-estimator: the
model follows the usual power of each band, and not its mean, which the loudest bursts would set."""
_LOUD_SQUARED = 30.0
"""The same for the squared modes, whose ordinary noise is heavy-tailed."""
_FOLLOWED, _LIKE = 9.0, 1.5
"""Any filter follows a level with a lag of its memory over the first. A wander within the second
factor of the last needs no new filter."""
_AT_REST, _RESTING, _FLICKER = 1e-3, 0.3, 0.15
"""A change below the first share of the largest is none. A converter is coarse if the second
share of its changes are none, and the third share of the others lead to a rest. Those of a huge
pass on a quiet sensor come in one long run."""


class NoiseEstimator:
    """Keeps a model of the sensor alone and, if there is a reference, one that uses it."""

    def __init__(
        self, channels: int, inputs: int, memory: int, capacity: int, *, squared: bool
    ) -> None:
        counts = sorted({channels, inputs})
        self.models = [NoiseModel(channels, count, memory, capacity) for count in counts]
        self._loud = _LOUD_SQUARED if squared else _LOUD
        self._spans = [4**power for power in range(1, 12) if 64 * 4**power <= memory]
        """Up to half the longest time scale."""
        self._wander = 0.0

    def learn(self, residual: Residual, start: int, stop: int, scatter: float) -> None:
        """Adds these rows of the residual to the models.

        ``scatter`` is the variance of log power so far, and 0 in steady noise.
        """
        if stop <= start:
            return
        memory = self.models[0].memory
        usable = minimum_filter1d(residual.measured[start:stop], 5)
        usable[: max(CHANGES - start, 0)] = False
        if not usable.any():
            return
        self._note_resolution(residual, start, usable)
        weights = self._weights(residual.white[start:stop], usable, self._spans if scatter else [])
        for model in self.models:
            if model.inputs > model.channels:
                first = max(start - memory, 0)
                silent = flagged(residual.rows[first:stop], NO_REFERENCE)
                silences = np.pad(silent, (first - start + memory, 0)).cumsum()
                weights = weights * (silences[memory:] == silences[:-memory])
            model.learn(residual.values[start - memory : stop], weights, scatter)

    def allow_for(self, wander: float, sigma: Floats) -> None:
        """Has the filters follow a level that moves by so many ``sigma`` in each row."""
        wander *= wander * self.models[0].memory > _FOLLOWED
        if not self._wander / _LIKE <= wander <= self._wander * _LIKE:
            self._wander = wander
            for model in self.models:
                model.allow_for(wander * sigma)

    def has_better_filter(self, *, with_reference: bool) -> bool:
        """Whether a new filter would be worth a new bank."""
        return self.models[-1 if with_reference else 0].has_better_filter()

    def whitener(self, *, with_reference: bool) -> Whitener | None:
        """The best filter that has been learnt."""
        return (self.models[-1].whitener() if with_reference else None) or self.models[0].whitener()

    def _note_resolution(self, residual: Residual, start: int, usable: Mask) -> None:
        """From the rows as they came, since what is subtracted from them is smooth."""
        stop, known = start + len(usable), self.models[0].resolution
        came, left = (
            np.diff(values, axis=0).compress(usable[1:], axis=0)
            for values in (residual.rows[start:stop]["values"], residual.own(start, stop))
        )
        for channel, largest in enumerate(np.maximum(np.abs(left).max(axis=0, initial=0), known)):
            if len(came) and (step := converter_step(came[:, channel], largest)) is not None:
                for model in self.models:
                    model.resolution[channel] = max(step, model.resolution[channel] / 2)

    def _weights(self, white: Floats, usable: Mask, lengths: list[int]) -> Floats:
        power = uniform_filter1d(white**2, _LOUD_ROWS, axis=0)
        # A coarse converter can rest for most of the rows, and its steps are still the noise.
        usual = np.median(power[usable], axis=0).clip(0.25)
        excess = power / usual
        for span in lengths:
            means = uniform_filter1d(white, span, axis=0)
            power = uniform_filter1d(span * means**2, _LOUD_MEANS * span, axis=0)
            excess = np.maximum(excess, _SOONER * power / usual.clip(1))
        return np.asarray(usable / (excess.max(axis=1) / self._loud).clip(1))


def converter_step(changes: Floats, largest: float) -> float | None:
    """The step of a coarse converter; 0 if it is fine, and None if it has not moved.

    ``largest`` is the largest change that is neither a pass nor a fault.
    """
    sizes = np.abs(changes - np.median(changes))
    moved = sizes > _AT_REST * largest
    if not moved.any():
        return None
    coarse = moved.mean() <= 1 - _RESTING and len(spans(moved)) >= _FLICKER * moved.sum()
    return float(np.median(sizes[moved])) if coarse else 0.0
