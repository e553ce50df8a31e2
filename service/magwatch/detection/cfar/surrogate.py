"""How often noise alone passes a threshold in the modes that square or cube their channels.

Gaussian noise on the channels is far from Gaussian after that, and how far depends on its colour.
So noise with the channels' own spectrum is drawn and sent through the real filter and bank. Beyond
what that reaches, log P is continued linearly in Λ^(1/degree). The true curve bends towards that
form from above, so the rarest thresholds err on the high side.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from magwatch.conditioning.rows import Mask, Rows
from magwatch.detection.bank.templates import Bank
from magwatch.detection.cfar.null import NullLaw
from magwatch.detection.glrt.receivers import Invariant
from magwatch.detection.noise.whitening import Whitener
from magwatch_adapters.samples import Floats

_LEVELS = np.geomspace(0.5, 1e5, 120)
_DRAWN_ROWS = 2**21
_SEGMENT, _STRETCHES = 2**16, 4
"""A segment is made of so many periodic stretches, which the processor transforms side by side."""
_ALIKE_AT = 1e-3
"""Each template is weighted so that it passes with this chance at the same level."""
_TAIL_PEAKS = 150
_MEMORY = 300
"""In longest time scales: how much noise the spectrum averages over."""
_LOUD = 6.0


class Spectrum:
    """The channels' cross-spectrum in half-octave bands."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._edges = 0.5 ** np.arange(np.log2(8 * longest) // 0.5 / 2, 1, -0.5)
        self._sums: np.ndarray | float = 0.0
        self._counts = np.zeros(len(self._edges) + 1)
        self.rows = 0

    @property
    def shape(self) -> Floats:
        """The log of each band's share of the power."""
        powers = np.einsum("bcc->b", self._density).real + 1e-300
        return np.asarray(np.log(powers / powers.mean()))

    def learn(self, rows: Rows, measured: Mask) -> None:
        """Adds the rows that hold noise alone. The channels are the values after the first."""
        anomaly, usable = rows["values"][:, 1:], measured.copy()
        block = np.arange(len(rows)) // self._longest
        energy = np.bincount(block, np.vecdot(anomaly, anomaly) * usable)
        if not energy.any():
            return
        loud = np.convolve(energy > _LOUD * np.median(energy[energy > 0]), np.ones(5))[2:-2] > 0
        usable &= ~loud[block]
        if not usable.any():
            return
        size = max(len(rows), 32 * self._longest)
        waves = np.fft.rfft(anomaly * usable[:, None], size, axis=0)
        ends = self._ends(size)
        sums = np.array([waves[a:b].T.dot(waves[a:b].conj()) for a, b in pairwise(ends)]) / size
        fading = np.exp(-len(rows) / (_MEMORY * self._longest))
        self._sums = fading * self._sums + sums
        self._counts = fading * self._counts + np.diff(ends) * usable.sum() / size
        self.rows += int(usable.sum())

    @property
    def size(self) -> float:
        """About the noise's standard deviation."""
        return float(np.sqrt(np.abs(self._density).max())) or 1.0

    def draws(self, length: int) -> Iterator[np.ndarray]:
        """Endless periodic stretches of such noise over its ``size``, the same ones on every call.

        Shape (stretches, rows, channels), in single precision. Each row sums thousands of waves, so
        it is Gaussian although their sizes are uniform.
        """
        powers, axes = np.linalg.eigh(self._density / self.size**2)
        roots = (axes * np.sqrt(powers.clip(0) * 6 * length)[:, None]) @ axes.conj().mT
        rng, shape = np.random.default_rng(0), (_STRETCHES, len(powers.T), length // 2 + 1)
        bands = list(zip(roots.astype(np.complex64), pairwise(self._ends(length)), strict=True))
        while True:
            waves = (rng.random((*shape, 2), np.float32) - 0.5).view(np.complex64)[..., 0]
            for root, (first, last) in bands:
                waves[..., first:last] = root @ waves[..., first:last]
            yield np.fft.irfft(waves, length).mT

    def _ends(self, length: int) -> list[int]:
        """Where the bands meet among the waves of so many rows."""
        return [0, *(int(edge * length) + 1 for edge in self._edges), length // 2 + 1]

    @property
    def _density(self) -> np.ndarray:
        return np.asarray(self._sums / np.maximum(self._counts, 1e-9)[:, None, None])


class SurrogateNull:
    """The law is drawn afresh as the spectrum sharpens or changes, and rescaled in between."""

    def __init__(self, receiver: Invariant, longest: int) -> None:
        self.receiver = receiver
        self.spectrum = Spectrum(longest)
        self._drawn: tuple[NullLaw, Floats, Floats, Floats, int] | None = None
        self._latest: tuple[Bank, NullLaw] | None = None

    def learn(self, rows: Rows, measured: Mask) -> None:
        self.spectrum.learn(rows, measured)

    def law(self, bank: Bank, whitener: Whitener, pfa: float) -> NullLaw:
        if self._latest and self._latest[0] is bank and not self._outdated(bank):
            return self._latest[1]
        powers = np.array([_power(z) for z in next(self._segments(bank, whitener))])
        if self._drawn is None or self._outdated(bank):
            law = self._draw(bank, whitener, pfa)
            self._drawn = law, powers, bank.samples, self.spectrum.shape, self.spectrum.rows
        law, drawn_powers = self._drawn[:2]
        # The filter was fitted to the real rows, so on those the power cannot be far from 1.
        weights = law.weights * powers.clip(0.6, 1.6) / drawn_powers
        self._latest = bank, replace(law, weights=weights)
        return self._latest[1]

    def _outdated(self, bank: Bank) -> bool:
        assert self._drawn is not None
        _, _, samples, shape, rows = self._drawn
        if len(samples) != len(bank.samples) or abs(np.log(samples[0] / bank.samples[0])) > 0.3:
            return True
        since = (self.spectrum.rows - rows) / bank.samples[-1]
        sharper = self.spectrum.rows > 3 * rows and rows <= _MEMORY / 2 * bank.samples[-1]
        return bool(sharper or (since > _MEMORY / 2 and np.std(self.spectrum.shape - shape) > 0.5))

    def _segments(self, bank: Bank, whitener: Whitener) -> Iterator[list[Floats]]:
        """For each stretch of drawn noise, z of every window of each template."""
        length = _segment_length(bank)
        period, unit = length // _STRETCHES, self.spectrum.size**self.receiver.degree
        impulse = period * unit * whitener.impulse[:, 0, 0]
        response = np.fft.rfft(impulse, period).astype(np.complex64)
        for noise in self.spectrum.draws(period):
            # Unless it scales the result, NumPy transforms in double precision, six times slower.
            waves = np.fft.rfft(self.receiver.of(noise), norm="forward")
            white = np.fft.irfft(waves * response, period).ravel()
            sums = np.concatenate([white[-bank.span - 1 :], white]).cumsum()[:, None]
            yield [
                each.slide(sums, bank.span + each.stride, length // each.stride)
                for each in bank.templates
            ]

    def _draw(self, bank: Bank, whitener: Whitener, pfa: float) -> NullLaw:
        # The first draws are short, since they hold up the start and the spectrum is still rough.
        rows = _DRAWN_ROWS * (3 if self.spectrum.rows > _MEMORY / 2 * bank.samples[-1] else 1)
        count = max(2, rows * min(bank.hop, 6) // 4 // _segment_length(bank))
        floor = np.clip(-np.log(pfa), 3, 7)  # No threshold will lie below it.
        shapes = ((count, _segment_length(bank) // each.stride) for each in bank.templates)
        drawn = [np.empty(shape, np.float32) for shape in shapes]
        for number, zs in zip(range(count), self._segments(bank, whitener), strict=False):
            for template, z, by_segment in zip(bank.templates, zs, drawn, strict=True):
                by_segment[number] = template.cone.estimate(z, _power(z) * floor)
        slot = bank.span // 2 // bank.hop
        at_ends, at_centres = np.zeros((2, drawn[0].size), np.float32)
        weights = np.ones(len(bank.templates))
        for index, template in enumerate(bank.templates):
            statistics, step = drawn[index].ravel(), template.stride // bank.hop
            rank = int((1 - _ALIKE_AT) * len(statistics))
            usual = template.cone.threshold(_ALIKE_AT)
            weights[index] = np.partition(statistics, rank)[rank] / usual + 1e-30
            statistics /= np.float32(weights[index])
            for highest, back in (at_ends, 0), (at_centres, -template.half // bank.hop):
                whole, part = divmod(step - 1 + back, step)
                np.maximum(highest[part::step], np.roll(statistics, whole), out=highest[part::step])
        peaks = at_centres[: len(at_centres) // slot * slot].reshape(-1, slot).max(axis=1)
        per_window, per_slot = _tails(at_ends, peaks, self.receiver.degree)
        return NullLaw(
            _LEVELS, per_window, -np.log1p(-per_slot.clip(max=0.999)) / (slot * bank.hop), weights
        )


def _power(z: Floats) -> float:
    return float(np.vdot(z, z)) / z.size + 1e-300


def _segment_length(bank: Bank) -> int:
    return max(_SEGMENT, 2 ** int(np.log2(16 * _STRETCHES * bank.span)))


def _tails(windows: np.ndarray, peaks: np.ndarray, degree: int) -> tuple[Floats, Floats]:
    """The share of each that passes each level: counted where peaks are many, then continued."""
    highest = np.sort(peaks)[-min(_TAIL_PEAKS, len(peaks) // 4) :].astype(float)
    last, roots = highest[0], highest ** (1 / degree)
    beyond = np.exp(
        -(_LEVELS ** (1 / degree) - roots[0]).clip(0) / (np.mean(roots - roots[0]) + 1e-9)
    )
    per_window, per_slot = (
        (1 - np.searchsorted(np.sort(values), np.minimum(_LEVELS, last)) / len(values)) * beyond
        for values in (windows, peaks)
    )
    return per_window, per_slot
