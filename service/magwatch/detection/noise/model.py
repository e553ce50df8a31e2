"""Learning the noise: a regression of each new sample on the past.

The change of each channel is predicted from the last changes of all channels, from how far each
stands above its means over ever longer spans, from the present change of the channels before it,
and from a reference if there is one. Terms enter one by one while they are significant. White
noise thus costs almost nothing to learn, and red noise, tones and drift get the terms they need.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from magwatch.conditioning.rows import Indices
from magwatch.detection.noise.whitening import Whitener
from magwatch_adapters.samples import Floats

CHANGES = 24
"""How many single past changes a prediction may use: enough for a few tones."""
_DIVISIONS, _FIRST_DIVIDED = 3, 3
"""Each mean spans twice the rows of the next. Swell is too narrow a band for that, so octaves are
divided into so many, from this one down to where the single changes take over."""
_TREND_SPANS = 7
"""The Earth's field is a parabola through so many of the longest means. With fewer, the filter
would amplify white noise in the band of the longest passes."""
_SIGNIFICANT = 12.0
"""The χ² that a term must explain."""
_LOOK_AHEAD = 10
"""So many terms may explain less, if the next make up for it: a narrow band takes several."""
_ROWS_PER_TERM = 12
"""The rows that must have been learnt for each term that enters."""
_SURPRISE = 30.0
"""When new rows contradict the old ones by this χ², the two weigh the same."""
_KEPT, _MOST_KEPT = 1.5, 0.7
"""The share that is kept whatever comes is so many times the variance of log power, up to a limit.
One rough patch must not erase a model of restless noise."""
_HIGH, _BLUEST = 8, 1.5
"""No lower frequency may have more than so many times the highest gain at so many high ones."""
_BATCH_VALUES = 15_000
"""The terms are formed so many values at a time, which stay in the processor's cache."""
_NEWS = 0.18
"""The share of the sums that must be new for a new filter."""

_Equation = tuple[list[int], Floats, float]
"""The terms, the predicted one first; the coefficients that turn them into the prediction error;
and its variance."""


class NoiseModel:
    """Sums of products of the terms, which is all that the regression needs to remember.

    ``inputs`` counts the sensor's ``channels`` and the reference's. ``memory`` is the longest lag
    and ``capacity`` the most rows that the sums stand for.
    """

    def __init__(self, channels: int, inputs: int, memory: int, capacity: int) -> None:
        self.channels, self.inputs, self.memory = channels, inputs, memory
        self._capacity = capacity
        self._spans = _spans(memory)
        self._terms = 1 + CHANGES + len(self._spans)
        self._detrend = _detrending(self._spans)
        self.products = np.zeros((inputs * self._terms,) * 2)
        """Ordered by input, then by term."""
        self.rows = 0.0
        self._news = 0.0
        """The share of the sums that is new since a filter was last fitted."""
        self.confirmed = False
        """Whether the sums are full, and their latest rows have brought no better filter."""
        self.resolution = np.zeros(channels)
        """The steps of coarse converters. Resting on one hides the noise, but not its rounding."""
        self._equations: list[_Equation] = []
        self._walk: Floats | float = 0.0
        """The products, for each row, of a random walk that the filter allows for as well."""

    def learn(self, values: Floats, weights: Floats, scatter: float = 0.0) -> None:
        """Adds weighted rows. Old rows give way, and quickly if the new ones contradict them.

        A χ² of ``scatter``, the variance of log power, for each row is no contradiction.
        """
        if (count := float(weights.sum())) < _ROWS_PER_TERM:
            return
        values = values[:, : self.inputs] - values[self.memory, : self.inputs]
        fresh = self._sum_products(values, weights)
        kept = min(self.rows, max(self._capacity - count, 0))
        if (contradiction := self._contradiction(fresh, count) - scatter * count) > 0:
            least = kept * min(_KEPT * scatter, _MOST_KEPT)
            kept = min(kept, max(count * _SURPRISE / contradiction, least))
        self.products = self.products * (kept / max(self.rows, 1.0)) + fresh
        self.rows = kept + count
        self._news = (self._news * kept + count) / self.rows

    def allow_for(self, steps: Floats) -> None:
        """Has the filters follow a random walk with these steps in each channel, beside the noise.

        The running sum of a walk has the generalised covariance (|h|³ − |h|) / 12 at the lag h.
        """
        lags, taps = _taps(self._spans)
        apart, terms = np.abs(lags - lags[:, None]).astype(float), taps @ self._detrend
        variances = np.diag(np.pad(steps**2, (0, self.inputs - self.channels)))
        self._walk = np.kron(variances, terms.T @ (apart**3 - apart) @ terms / 12).astype(float)
        self._news = 1.0

    def converted(self, products: Floats, memory: int) -> Floats | None:
        """The sums of a model with about our ``memory``, in our terms; None if they differ.

        It may have had more means between the octaves, or fewer. Those it lacked were zero.
        """
        terms = len(products) // self.inputs
        if (
            _octaves(memory) != _octaves(self.memory)
            or terms <= CHANGES + _octaves(memory)
            or products.shape != (self.inputs * terms,) * 2
        ):
            return None
        shared = slice(min(terms, self._terms))
        ours = np.zeros((self.inputs, self._terms) * 2)
        ours[:, shared, :, shared] = products.reshape((self.inputs, terms) * 2)[
            :, shared, :, shared
        ]
        return ours.reshape(self.products.shape)

    def has_better_filter(self) -> bool:
        """Whether a new filter would fit the sums better than the last, by more than chance.

        Chance takes 1 from −2 log likelihood for each coefficient that is fitted.
        """
        if self._news < _NEWS or not self._equations:
            return self._news >= _NEWS
        fitted = [self._equation(channel) for channel in range(self.channels)]
        gain = sum(map(self._deviance, self._equations)) - sum(map(self._deviance, fitted))
        better = gain > sum(len(terms) for terms, _, _ in fitted)
        self._news, self.confirmed = 0.0, not better and self.rows > self._capacity - 1
        return better

    def whitener(self) -> Whitener | None:
        """The best filter for the rows learnt; None if they are too few."""
        if self.rows < 4 * _ROWS_PER_TERM:
            return None
        self._news = 0.0
        self._equations = [self._equation(channel) for channel in range(self.channels)]
        scaled = np.zeros((len(self.products), self.channels))
        for channel, (terms, coefficients, variance) in enumerate(self._equations):
            scaled[terms, channel] = coefficients / np.sqrt(variance)
        return self._filter(scaled)

    def plain(self, sigma: Floats | float) -> Whitener:
        """The filter for white noise: each sample less the Earth's field."""
        scaled, own = np.zeros((len(self.products), self.channels)), np.arange(self.channels)
        for term in (0, 1 + CHANGES):
            scaled[own * self._terms + term, own] = 1 / np.maximum(sigma, 1e-15)
        return self._filter(scaled)

    def _filter(self, scaled: Floats) -> Whitener:
        """From each output's weights on the terms."""
        lags, taps = _taps(self._spans)
        by_input = scaled.reshape(self.inputs, self._terms, -1)
        weights = np.einsum("kt,ito->kio", taps @ self._detrend, by_input)
        used = weights.any(axis=(1, 2))
        return Whitener(lags[used], weights[used], self.memory)

    def _sum_products(self, values: Floats, weights: Floats) -> Floats:
        """Of the terms of every row after the first ``memory``."""
        series, roots = np.ascontiguousarray(values.T), np.sqrt(weights)
        changes, sums = (
            sliding_window_view(each, len(weights), axis=1)[:, ::-1]
            for each in (np.diff(series), series.cumsum(axis=1))
        )  # By input, lag and row.
        products, size = np.zeros_like(self.products), _BATCH_VALUES // self._terms
        for start in range(0, len(weights), size):
            rows = slice(start, start + size)
            means = sums[:, 1:2, rows] - sums[:, 1 + self._spans, rows]
            means *= 1 / self._spans[:, None]
            np.subtract(series[:, None, self.memory - 1 : -1][..., rows], means, out=means)
            terms = np.concatenate([changes[:, : CHANGES + 1, rows], means], axis=1)
            design = (self._detrend.T @ terms).reshape(len(products), -1)
            if (roots[rows] != 1).any():
                design *= roots[rows]
            products += design @ design.T
        return products

    @property
    def _expected(self) -> Floats:
        return self.products + self.rows * self._walk

    def _deviance(self, equation: _Equation) -> float:
        """−2 log likelihood of the rows in the sums."""
        terms, coefficients, variance = equation
        squares = coefficients @ self._expected[np.ix_(terms, terms)] @ coefficients
        return float(squares / variance + self.rows * np.log(variance))

    def _equation(self, channel: int) -> _Equation:
        """The regression of one channel, without the means that would make its noise blue.

        Fitted passes and breaks take the low frequencies of the noise with them, and a filter that
        believed in that silence would amplify whatever comes there next.
        """
        banned: list[int] = []
        first = channel * self._terms
        while True:
            terms, coefficients, _ = equation = self._regress(channel, banned)
            own = np.zeros(len(self.products))
            own[terms] = coefficients
            gains = np.abs(self._responses @ own[first : first + self._terms])
            means = [t for t in terms[2:] if first + CHANGES < t < first + self._terms]
            if not means or gains[_HIGH:].max(initial=0) <= _BLUEST * gains[:_HIGH].max():
                return equation
            banned.append(means[-1])

    @cached_property
    def _responses(self) -> NDArray[np.complex128]:
        """Of each term, at falling frequencies, over that of the filter for white noise."""
        lags, taps = _taps(self._spans)
        periods = np.append(np.geomspace(2, CHANGES, _HIGH), 2 * self._spans[self._spans > CHANGES])
        responses = np.exp(-2j * np.pi * lags / periods[:, None]) @ taps @ self._detrend
        return np.asarray(responses / (responses[:, [0]] + responses[:, [1 + CHANGES]]))

    def _regress(self, channel: int, banned: list[int]) -> _Equation:
        """Forward selection by a pivoted Cholesky factorisation."""
        products, target = self._expected, channel * self._terms
        left, shared = np.diagonal(products).copy(), products[target].copy()
        negligible = 1e-12 * left + 1e-300
        allowed = np.ones(len(left), bool)
        allowed[target : self.channels * self._terms : self._terms] = False
        allowed[banned] = False
        factor = np.zeros((min(len(left), int(self.rows / _ROWS_PER_TERM)), len(left)))
        terms: list[int] = []
        debt, kept, unexplained = 0.0, 0, left[target]
        while len(terms) < len(factor) and left[target] > 100 * negligible[target]:
            gains = shared**2 / np.where(allowed & (left > negligible), left, np.inf)
            # The longest mean is always in, and first: it is the Earth's field.
            term = int(gains.argmax()) if terms else target + 1 + CHANGES
            if left[term] <= negligible[term] or not allowed[term]:
                break
            gain = gains[term] * (self.rows - len(terms)) / left[target] if terms else np.inf
            debt = max(0.0, debt + _SIGNIFICANT - gain)
            if not debt:
                kept, unexplained = len(terms) + 1, left[target] - gains[term]
            elif len(terms) >= kept + _LOOK_AHEAD:
                break
            row = (products[term] - factor[:, term] @ factor) / np.sqrt(left[term])
            factor[len(terms)] = row
            left, shared = left - row**2, shared - row[target] * row
            allowed[term] = False
            terms.append(term)
        terms, factor = terms[:kept], factor[:kept]
        coefficients = np.linalg.solve(factor[:, terms], factor[:, target])
        # The error on new rows exceeds the error on those fitted.
        variance = unexplained * (self.rows + len(terms)) / (self.rows - len(terms)) / self.rows
        rounding = self.resolution[channel] ** 2 / 12
        floor = max(rounding, 1e-10 * products[target, target] / self.rows, 1e-30)
        return [target, *terms], np.append(1.0, -coefficients), float(max(variance, floor))

    def _contradiction(self, fresh: Floats, rows: float) -> float:
        """The likelihood ratio of the new rows' own fit to ours, as a χ², less what chance adds."""
        excess = 0.0
        for chosen, coefficients, variance in self._equations:
            # With the means an octave apart, a fit can show a colour that we know nothing of.
            means = chosen[0] + 1 + CHANGES + np.arange(_octaves(self.memory))
            terms = [*chosen, *(term for term in means.tolist() if term not in chosen)]
            block = fresh[np.ix_(terms, terms)]
            scale = np.sqrt(np.diagonal(block)) + 1e-150
            unit = block / scale / scale[:, None] + 1e-11 * np.eye(len(terms))
            own = scale[0] ** 2 / np.linalg.inv(unit)[0, 0] / variance
            ours = coefficients @ block[: len(chosen), : len(chosen)] @ coefficients / variance
            ratio = ours - rows - rows * np.log(max(own / rows, 1e-9))
            excess = max(excess, ratio - 2 * len(terms) - 10)
        return float(excess)


def _octaves(memory: int) -> int:
    return int(np.log((memory - 1) / 3) // np.log(2)) + 1


def _spans(memory: int) -> Indices:
    """The lengths of the means: the octaves from the longest down, then those between them."""
    octaves = np.arange(_octaves(memory))
    between = (octaves[_FIRST_DIVIDED:, None] + np.arange(1, _DIVISIONS) / _DIVISIONS).ravel()
    whole, fine = (np.rint((memory - 1) / 2**steps).astype(int) for steps in (octaves, between))
    return np.append(whole, fine[fine > CHANGES])


def _taps(spans: Indices) -> tuple[Indices, Floats]:
    """The lags of the running sum, and each term as weights on them."""
    lags = np.union1d(np.arange(CHANGES + 3), 1 + spans)
    taps = np.zeros((len(lags), 1 + CHANGES + len(spans)))
    for back in range(CHANGES + 1):
        taps[back : back + 3, back] = 1, -2, 1
    for term, span in enumerate(spans, CHANGES + 1):
        taps[1:3, term] = 1 - 1 / span, -1
        taps[np.searchsorted(lags, 1 + span), term] += 1 / span
    return lags, taps


def _detrending(spans: Indices) -> Floats:
    """The matrix that takes out of each term its response to a parabola through the means.

    No filter then passes a slope or a bend, whatever they were while it learnt. A bend too slight
    to learn from would already offset the whitened rows by enough for a long window.
    """
    lags, taps = _taps(spans)
    responses = taps.T @ (lags[:, None] / lags[-1]) ** [2, 3]
    spans = spans[:_TREND_SPANS]
    means = CHANGES + 1 + np.arange(len(spans))
    # Least squares, for means that share their newest rows.
    design = np.column_stack([np.ones(len(spans)), responses[means]])
    weighted = np.linalg.solve(1 / np.maximum.outer(spans, spans), design)
    detrending = np.eye(len(responses))
    detrending[means] -= np.linalg.solve(design.T @ weighted, weighted.T)[1:].T @ responses.T
    return detrending
