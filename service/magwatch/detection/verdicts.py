"""Dipole or fault: judging an excess, and taking it out of the stream."""

import numpy as np

from magwatch.conditioning.rows import MISSING, UNFIT_TO_TEACH, UNSETTLED, flagged
from magwatch.conditioning.tally import Tally
from magwatch.detection.bank import Bank
from magwatch.detection.findings import Hit, Pass
from magwatch.detection.fitting import CORE, Fit, fit_pass, roughness, span_around
from magwatch.detection.flukes import fitted_pass, is_fluke
from magwatch.detection.rivals import Rival, best_rival
from magwatch.detection.stream import Break, Shape, Stream
from magwatch_adapters.samples import Floats

_BENEFIT_OF_DOUBT = 8.0
"""A fault must beat a dipole by this much, unless the dipole is too short to be sought."""
_PLAIN_FAULT = 5.0
"""Times the threshold. A fainter step or bend may be drift, which the model must get to see."""
_CLEAN_FIT = 0.8
_ECHOING = 20.0
"""Times the threshold: an excess this large would echo through the filter's memory."""
_ECHO, _LOUDEST_ECHO = 0.005, 60.0
"""The share of a leftover that can return through the filter's memory, and the most allowed for."""
_BEND = 0.03
"""How far a pass of the longest scale can move an invariant's baseline, relative to its peak."""
_TAIL = 60
"""In time scales: how far a fitted dipole is subtracted."""
_LOUD = 6.0


class Judge:
    """``smear`` is how many rows a filter ahead of the stream spreads a fault to either side."""

    def __init__(self, stream: Stream, tally: Tally, smear: int) -> None:
        self._stream, self._tally, self._smear = stream, tally, smear
        self._shortest = 3.0 if smear else 1.2
        self.wants_lesson = False

    def is_plainly_a_dipole(self, bank: Bank, hit: Hit) -> bool:
        """Whether a window's excess is neither a fault nor a burst of noise, on its rows alone."""
        scale = bank.scales[hit.scale]
        start = max(0, hit.end - 2 * scale.half - int(scale.samples))
        if (
            best_rival(self._stream, start, hit.end, spikes=_may_be_spike(bank, hit)).statistic
            >= hit.statistic
        ):
            return False
        if bank.receiver.degree > 1:
            return True
        white, fitted = self._window(bank, hit)
        rough = roughness(white - fitted, fitted)
        return hit.excess > rough and not is_fluke(scale, white, fitted, hit.threshold)

    def settle(self, bank: Bank, hit: Hit, *, repair: bool, keep: bool) -> Pass | Rival | None:
        """Removes what best explains a hit, and returns it; None if it was only noise.

        Without ``repair``, a fault is given up as noise. With ``keep``, a pass stays in the rows.
        """
        stream = self._stream
        linear = bank.receiver.degree == 1
        shortest = self._shortest if linear else max(self._shortest, 0.7 * bank.samples[0])
        fit = fit_pass(stream, bank.receiver, hit.centre, hit.samples, hit.range_m, shortest)
        start, stop = span_around(hit.centre, hit.samples, stream.stop)
        rival = best_rival(stream, start, stop, spikes=_may_be_spike(bank, hit))
        too_short = fit.samples < max(0.7 * bank.samples[0], 1.5)
        bar = fit.statistic + (-_BENEFIT_OF_DOUBT if too_short else _BENEFIT_OF_DOUBT)
        faulty = rival.statistic > max(bar, hit.threshold / 2)
        drowned = fit.roughness > 1 and fit.statistic < hit.threshold * fit.roughness
        if faulty and rival.kind != "spike" and rival.statistic < _PLAIN_FAULT * hit.threshold:
            self.wants_lesson = True
            return None
        if faulty and repair:
            self._repair(rival)
            return rival
        if faulty or (linear and (drowned or too_short) and fit.quality < _CLEAN_FIT):
            self._dismiss(hit)
            return None
        if linear and is_fluke(bank.scales[hit.scale], *self._window(bank, hit), hit.threshold):
            return None
        if fit.statistic < hit.threshold / 2:  # It was the level at a break.
            stream.mend()
            return None
        start, stop = span_around(fit.centre, fit.samples, stream.stop)
        missing = flagged(stream.rows[start:stop], MISSING)
        data = np.where(missing[:, None], np.nan, stream.values(start, stop))
        if keep:
            self.wants_lesson = True
        else:
            self._remove(fit, hit.threshold)
        leftover = fit.leftover + keep * fit.statistic
        echo = min(_ECHO * leftover, _LOUDEST_ECHO)
        if not linear:  # The tails of a very strong pass bend the baseline, where none can follow.
            bend = _BEND * fit.samples / bank.samples[-1]
            echo += (bent := fit.statistic * bend ** (2 * bank.receiver.degree))
            if bent > 1:
                stream.mark(UNFIT_TO_TEACH, start, stop + stream.whitener.memory)
        return Pass(hit, fit, start, data, leftover, echo)

    def _window(self, bank: Bank, hit: Hit) -> tuple[Floats, Floats]:
        """The whitened rows of a hit, and the pass that fits them best."""
        scale = bank.scales[hit.scale]
        white = self._stream.white[hit.end - 2 * scale.half : hit.end]
        return white, fitted_pass(scale, white)

    def _remove(self, fit: Fit, threshold: float) -> None:
        stream = self._stream
        start, stop = span_around(fit.centre, fit.samples, stream.stop, CORE)
        misshapen = fit.leftover > _ECHOING * threshold

        def within(scales: float) -> tuple[int, int]:
            rows = int(scales * fit.samples)
            return int(fit.centre) - min(rows, stream.whitener.memory), int(fit.centre) + rows

        stream.subtract(_tails(stream, fit) if misshapen else fit.signal, *within(_TAIL))
        if misshapen:
            stream.excise(start, stop)
            stream.open(Break(stop))
        # Energy falls with the fifth power of the distance, and a squared field with the tenth.
        if fit.leftover:
            stream.mark(UNFIT_TO_TEACH, *within(min(CORE * max(fit.leftover / 30, 1) ** 0.2, 30)))
        if fit.receiver.degree > 1:  # The noise is amplified as far out as the field exceeds it.
            stream.mark(UNSETTLED, *within(min(1.5 + fit.statistic**0.1, 20)))
        stream.mend()

    def _repair(self, rival: Rival) -> None:
        stream = self._stream
        near = max(rival.width, 2) + self._smear
        if rival.kind == "spike" or (self._smear and rival.kind == "step"):
            stream.excise(rival.row - self._smear, rival.row + rival.width + self._smear)
        known = [jump.row for jump in stream.breaks if abs(jump.row - rival.row) <= near]
        if rival.kind != "spike":
            stream.open(Break(rival.row, sloped=rival.kind == "bend"))
        if not known:
            self._tally.glitch(rival.kind)
        stream.mend()

    def _dismiss(self, hit: Hit) -> None:
        """Cuts out a short, loud burst. A lasting one is the new noise, and must be learnt."""
        stream = self._stream
        self._tally.glitch("noise_burst")
        start, stop = span_around(hit.centre, hit.samples, stream.stop)
        loud = start + np.flatnonzero((np.abs(stream.white[start:stop]) > _LOUD).any(axis=1))
        if hit.excess > _ECHOING and len(loud) and np.ptp(loud) < (stop - start) / 2:
            stream.excise(loud[0], loud[-1] + 1)
            stream.open(Break(int(loud[-1]) + 1))
            stream.mend()
        else:
            self.wants_lesson = True


def _tails(stream: Stream, fit: Fit) -> Shape:
    """The far field of an object that is no dipole: the fit's, rescaled on each side and channel.

    A dipole forced onto such an object has tails of the right form, but of any size.
    """
    start, stop = span_around(fit.centre, fit.samples, stream.stop, 3 * CORE)
    rows = np.arange(start, stop, dtype=float)
    u = (rows - fit.centre) / fit.samples
    far = (np.abs(u) > CORE) & stream.measured(start, stop)
    sides = np.column_stack([u < 0, u > 0])[far]
    gains = np.ones((2, fit.receiver.channels))
    if sides.sum(axis=0).min() > 3:
        for channel, tail in enumerate(fit.signal(rows[far]).T):
            design = np.column_stack([sides * tail[:, None], np.vander(u[far], 2)])
            values = stream.values(start, stop)[far, channel]
            gains[:, channel] = np.linalg.lstsq(design, values - values[0])[0][:2].clip(-2, 2)
    return lambda at: fit.signal(at) * gains[(at > fit.centre).astype(int)]


def _may_be_spike(bank: Bank, hit: Hit) -> bool:
    """Squaring makes spikes of plain noise, and the threshold already allows for those."""
    return bank.receiver.degree == 1 or hit.excess > 2.5**bank.receiver.degree
