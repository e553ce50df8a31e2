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
from magwatch.detection.bank.templates import Bank, running_sums
from magwatch.detection.cfar.null import NullLaw
from magwatch.detection.glrt.receivers import Invariant
from magwatch.detection.noise.whitening import Whitener
from magwatch_adapters.samples import Floats

_LEVELS = np.geomspace(0.5, 1e5, 120)
_DRAWN_ROWS = 2**21
_SEGMENT = 2**16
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
        band = np.searchsorted(self._edges, np.fft.rfftfreq(size))
        sums = np.zeros((len(self._counts), anomaly.shape[1], anomaly.shape[1]), complex)
        np.add.at(sums, band, waves[:, :, None] * waves[:, None, :].conj() / size)
        fading = np.exp(-len(rows) / (_MEMORY * self._longest))
        self._sums = fading * self._sums + sums
        counts = np.bincount(band, minlength=len(self._counts)) * usable.sum() / size
        self._counts = fading * self._counts + counts
        self.rows += int(usable.sum())

    def draws(self, length: int) -> Iterator[Floats]:
        """Endless periodic stretches of such noise, the same ones on every call.

        Each row sums thousands of waves, so it is Gaussian although their sizes are uniform.
        """
        powers, axes = np.linalg.eigh(self._density)
        roots = (axes * np.sqrt(powers.clip(0) * 6 * length)[:, None]) @ axes.conj().mT
        edges = [0, *np.searchsorted(np.fft.rfftfreq(length), self._edges, side="right"), None]
        rng, waves = np.random.default_rng(0), np.empty((len(powers.T), length // 2 + 1), complex)
        while True:
            rng.random(out=waves.view(float))
            for root, (first, last) in zip(roots, pairwise(edges), strict=True):
                waves[:, first:last] = root @ (waves[:, first:last] - (0.5 + 0.5j))
            yield np.transpose([np.fft.irfft(channel, length) for channel in waves])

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
        powers = np.array([np.mean(z**2) for z in next(self._segments(bank, whitener))]) + 1e-300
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
        response = np.fft.rfft(whitener.impulse[:, 0, 0], length)
        for noise in self.spectrum.draws(length):
            white = np.fft.irfft(np.fft.rfft(self.receiver.of(noise)) * response, length)
            sums = running_sums(np.concatenate([white[-bank.span :], white])[:, None])
            yield [
                template.reduce(sums, template.ends(0, length) + bank.span)
                for template in bank.templates
            ]

    def _draw(self, bank: Bank, whitener: Whitener, pfa: float) -> NullLaw:
        # The first draws are short, since they hold up the start and the spectrum is still rough.
        rows = _DRAWN_ROWS * (3 if self.spectrum.rows > _MEMORY / 2 * bank.samples[-1] else 1)
        count = max(2, rows * min(bank.hop, 6) // 4 // _segment_length(bank))
        floor = np.clip(-np.log(pfa), 3, 7)  # No threshold will lie below it.
        shapes = ((count, _segment_length(bank) // each.stride) for each in bank.templates)
        drawn = [np.empty(shape, np.float32) for shape in shapes]
        for number, zs in zip(range(count), self._segments(bank, whitener), strict=False):
            for template, z, statistics in zip(bank.templates, zs, drawn, strict=True):
                statistics[number] = template.cone.estimate(z, np.mean(z**2) * floor)
        slot = bank.span // 2 // bank.hop
        at_ends, at_centres = np.zeros((2, drawn[0].size), np.float32)
        weights = np.ones(len(bank.templates))
        for index, (template, statistics) in enumerate(zip(bank.templates, drawn, strict=True)):
            weights[index] = (
                np.quantile(statistics, 1 - _ALIKE_AT) / template.cone.threshold(_ALIKE_AT) + 1e-30
            )
            step = template.stride // bank.hop
            spread = np.zeros_like(at_ends)
            spread[step - 1 :: step] = statistics.ravel() / np.float32(weights[index])
            np.maximum(at_ends, spread, out=at_ends)
            np.maximum(at_centres, np.roll(spread, -template.half // bank.hop), out=at_centres)
        peaks = at_centres[: len(at_centres) // slot * slot].reshape(-1, slot).max(axis=1)
        per_window, per_slot = _tails(at_ends, peaks, self.receiver.degree)
        return NullLaw(
            _LEVELS, per_window, -np.log1p(-per_slot.clip(max=0.999)) / (slot * bank.hop), weights
        )


def _segment_length(bank: Bank) -> int:
    return max(_SEGMENT, 2 ** int(np.log2(32 * bank.span)))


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
