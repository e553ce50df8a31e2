"""The filter that removes the Earth's field and leaves independent noise of unit variance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from magwatch.conditioning.rows import Indices, Mask
from magwatch_adapters.samples import Floats

_GATHERED_VALUES = 200_000
"""Bounds the memory that a long run of rows takes."""
_LEVEL = 1 / 32
"""Of the memory: an error that holds for the longest time scale is a mere level."""
_ROWS_PER_LEVEL = 128
"""No more are looked at, which bounds the memory that a wide bank takes."""
_NEGLIGIBLE = 2.0
"""The energy of an error, in units of the noise."""
_LONGEST_RECOVERY = 1 / 8
"""Of the memory."""


@dataclass(frozen=True)
class Whitener:
    """wₜ = Σₖ Sₜ₋ₗ₍ₖ₎ Wₖ, where S is the running sum of the input.

    On the running sum a mean over any span takes two taps, so a filter that remembers minutes
    stays short. It passes no constant, slope or bend. The inputs are the sensor's channels and then
    the reference's; there is an output for each of the sensor's.

    Every method takes ``memory`` rows of history ahead of the rows it answers for.
    """

    lags: Indices
    weights: Floats
    """Shape (lags, inputs, outputs)."""
    memory: int
    recovery: int = 0
    """For how many rows after a gap the filter still needs what the gap has lost."""

    @property
    def channels(self) -> int:
        return int(self.weights.shape[2])

    @property
    def inputs(self) -> int:
        return int(self.weights.shape[1])

    @property
    def sigma(self) -> Floats:
        """The part of each channel that nothing predicts."""
        sigma: Floats = 1 / np.diagonal(self.weights[0])
        return sigma

    @cached_property
    def impulse(self) -> Floats:
        """The response to one unit sample, shape (memory, channels, outputs)."""
        taps = np.zeros((self.memory + 1, self.channels, self.channels))
        taps[self.lags] = self.weights[:, : self.channels]
        return taps.cumsum(axis=0)[:-1]

    @cached_property
    def settling(self) -> int:
        """How many rows after a break still lean on single samples from before it."""
        size = np.abs(self.impulse[:32] * self.sigma[:, None]).max(axis=(1, 2))
        return int(np.flatnonzero(size > 0.25)[-1]) + 1

    def __call__(self, values: Floats) -> Floats:
        sums = self._sums(values)
        flat = self.weights.reshape(-1, self.channels)
        parts = [taps.reshape(len(taps), -1) @ flat for taps in self._gather(sums)]
        return np.concatenate(parts)

    def with_recovery(self, values: Floats) -> "Whitener":
        """The same filter, with the recovery that this sample of the noise calls for.

        It cancels swell and tones with taps far back, where a gap leaves only a guess. The taps
        beyond a lag matter if their share of the output varies, since a level is mended.
        """
        length = int(_LEVEL * self.memory)
        step = 1 + length // _ROWS_PER_LEVEL
        taps = self._sums(values)[np.arange(self.memory, len(values), step)[:, None] - self.lags]
        shares = np.einsum("tli,lio->tlo", taps, self.weights)
        carried = np.einsum("tli,lio->tlo", taps, self.weights.cumsum(axis=0))
        beyond = shares.sum(axis=1, keepdims=True) - shares.cumsum(axis=1) + carried
        level = uniform_filter1d(beyond, length // step | 1, axis=0)
        spread = np.median(np.abs(beyond - level), axis=0).max(axis=1)
        needed = self.lags[1:][spread[:-1] ** 2 * self.lags[1:] > _NEGLIGIBLE].max(initial=0)
        return replace(self, recovery=int(min(needed, _LONGEST_RECOVERY * self.memory)))

    def respond(self, shapes: Floats) -> Floats:
        """Each column of ``shapes`` put on each channel: (rows, outputs, channels × columns)."""
        own = self.weights[:, : self.channels].mT.reshape(len(self.lags), -1).T
        response = np.concatenate([own @ taps for taps in self._gather(shapes.cumsum(axis=0))])
        return response.reshape(len(response), self.channels, -1)

    def forecast(self, values: Floats, missing: Mask) -> None:
        """Overwrites each missing row with its prediction, which whitens to zero."""
        own = slice(self.channels)
        sums = self._sums(values)
        inverse = np.linalg.inv(self.weights[0, own])
        flat = self.weights.reshape(-1, self.channels) @ inverse
        # A fitted filter can be a hair unstable, which a long gap would bring out.
        low, high = values[:, own].min(axis=0), values[:, own].max(axis=0)
        low, high = 2 * low - high, 2 * high - low
        edges = self.memory + np.flatnonzero(np.diff(missing, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            change = np.zeros(self.channels)
            for row in range(start, stop):
                sums[row, own] += change
                guess = values[row, own] - sums[row - self.lags].ravel() @ flat
                step = np.minimum(np.maximum(guess, low), high) - values[row, own]
                values[row, own] += step
                sums[row, own] += step
                change += step
            sums[stop:, own] += change

    def _sums(self, values: Floats) -> Floats:
        inputs = values[:, : self.inputs]
        sums: Floats = (inputs - inputs[self.memory - 1]).cumsum(axis=0)
        return sums

    def _gather(self, sums: Floats) -> Iterator[Floats]:
        """The taps of every row after the history, (rows, lags, columns), a batch at a time."""
        size = max(1, _GATHERED_VALUES // (len(self.lags) * sums.shape[1]))
        for start in range(self.memory, len(sums), size):
            rows = np.arange(start, min(start + size, len(sums)))
            yield sums.take(rows[:, None] - self.lags, axis=0)
