"""The paper's experiments: one window, known range and time, white noise added last.

As in the paper, the constrained receiver is measured by Monte Carlo and the others follow from
their closed forms. Its threshold is computed, never taken from the draws. SNR is the paper's:
signal energy over noise variance, per sample and channel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, chndtr, ndtr, ndtri

from magwatch.detection.glrt.receivers import Invariant1, Modulus, Receiver, Vector
from magwatch.detection.glrt.window import WindowTest
from magwatch.lab.evaluation.report import Panel, Report, Row, progress
from magwatch.physics.dipole import dipole_field, dipole_gradient
from magwatch.physics.frames import body_to_world
from magwatch_adapters.samples import Floats

RECEIVERS = ("unconstrained", "dominant", "cone", "clairvoyant")
Published = Mapping[tuple[float, float], Mapping[str, float]]
"""Pd by (Pfa, SNR in dB) and then by receiver."""

_SPEED_MPS, _RANGE_M, _SAMPLES, _RATE_HZ = 92.5, 412.32, 1000, 10.0
_ALPHA, _BETA = 2.77, 0.52
_MOMENT_AM2 = np.array([-0.25, -1.02, -0.55])
_U = (np.arange(_SAMPLES) - (_SAMPLES - 1) / 2) / _RATE_HZ * _SPEED_MPS / _RANGE_M
_UP_TO_DOWN = np.array([1, -1, -1])


@dataclass(frozen=True)
class _Bench:
    """A receiver on the paper's window, with noise that every trial shares."""

    mode: str
    test: WindowTest
    dominant: Floats | None
    noise: Floats

    @classmethod
    def of(cls, mode: str, receiver: Receiver, draws: int, seed: int) -> "_Bench":
        test = WindowTest(receiver, _U)
        first = receiver.basis(_U)[:, 0]
        # The reduction of a window of white noise is standard normal, so it is drawn as such.
        noise = np.random.default_rng(seed).standard_normal((draws, len(test.factor)))
        return cls(mode, test, None if mode == "vector" else first / np.linalg.norm(first), noise)

    def pd(
        self, snr_db: float, thresholds: Mapping[float, float], moment_am2: Floats = _MOMENT_AM2
    ) -> dict[str, Floats]:
        """Of each receiver, at the false-alarm probabilities that key the cone's thresholds."""
        signal = _signal(self.mode, moment_am2)
        energy = signal.size * 10 ** (snr_db / 10)
        signal *= np.sqrt(energy) / np.linalg.norm(signal)
        pfa = np.array(list(thresholds))
        found = {"unconstrained": _chi_squared_pd(self.noise.shape[1], energy, pfa)}
        if self.dominant is not None:
            found["dominant"] = _chi_squared_pd(1, float(self.dominant @ signal[:, 0]) ** 2, pfa)
        found["cone"] = self.passing(self.test.reduce(signal), list(thresholds.values()))
        found["clairvoyant"] = ndtr(np.sqrt(energy) + ndtri(pfa))
        return found

    def passing(self, mean: Floats | float, thresholds: Sequence[float]) -> Floats:
        """The share of the draws, moved by ``mean``, whose statistic passes each threshold."""
        z = self.noise + mean
        statistic = self.test.cone.statistic(z[np.vecdot(z, z) > min(thresholds)])
        return np.array([np.count_nonzero(statistic > level) / len(z) for level in thresholds])

    def thresholds(self, pfas: Sequence[float]) -> dict[float, float]:
        return {pfa: self.test.threshold(pfa) for pfa in pfas}


def roc(*, snr_db: float, draws: int, seed: int) -> Report:
    """Pd against Pfa for the paper's source, in its three modes."""
    cases: list[tuple[str, str, Receiver]] = [
        ("vector, heading known", "vector", Vector(heading=-_ALPHA)),
        ("vector, heading free", "vector", Vector(heading=None)),
        ("modulus", "modulus", Modulus()),
        ("invariant1", "invariant1", Invariant1()),
    ]
    pfas = [10 ** (exponent / 4) for exponent in range(-16, -1)]
    rows: list[Row] = []
    panels = []
    for name, mode, receiver in progress(cases, "receivers"):
        bench = _Bench.of(mode, receiver, draws, seed)
        thresholds = bench.thresholds(pfas)
        curves = bench.pd(snr_db, thresholds)
        measured = bench.passing(0, list(thresholds.values()))
        panels.append(_pd_panel(name, "Pfa", pfas, curves, log_x=True))
        for index in (pfas.index(1e-2), pfas.index(1e-4)):
            pfa = pfas[index]
            row: Row = {"mode": name, "pfa": pfa, "threshold": thresholds[pfa]}
            row["measured_pfa"] = measured[index]
            rows.append(
                row | {key: curves[key][index] if key in curves else None for key in RECEIVERS}
            )
    return Report(title=f"Pd at {snr_db:g} dB, from {draws} draws", rows=rows, panels=panels)


def pd_against_snr(*, published: Published | None, draws: int, seed: int) -> Report:
    """Pd against SNR in mode modulus, at the published points if there are any."""
    grid = [(pfa, step / 4) for pfa in (1e-4, 1e-2) for step in range(-120, -63)]
    pfas, snrs_db = (sorted(set(axis)) for axis in zip(*(published or grid), strict=True))
    bench = _Bench.of("modulus", Modulus(), draws, seed)
    thresholds = bench.thresholds(pfas)
    found = [bench.pd(snr_db, thresholds) for snr_db in progress(snrs_db, "SNR")]
    rows: list[Row] = []
    summary: Row = {}
    panels = []
    for index, pfa in enumerate(pfas):
        curves = {name: np.array([point[name][index] for point in found]) for name in RECEIVERS}
        for at in range(0, len(snrs_db), max(len(snrs_db) // 7, 1)):
            rows.append({"pfa": pfa, "snr_db": snrs_db[at]} | {n: curves[n][at] for n in RECEIVERS})
        if published:
            theirs = [published.get((pfa, snr_db), {}) for snr_db in snrs_db]
            given = {n: np.array([point.get(n, np.nan) for point in theirs]) for n in RECEIVERS}
            for name in (name for name in RECEIVERS if np.isfinite(given[name]).any()):
                difference = np.nanmax(np.abs(curves[name] - given[name]))
                summary[f"largest_difference.{name}.{pfa:g}"] = difference
            curves["cone, published"] = given["cone"]
        panels.append(_pd_panel(f"Pfa {pfa:g}", "SNR (dB)", snrs_db, curves))
    title = f"Pd against SNR in mode modulus, from {draws} draws"
    return Report(title=title, rows=rows, summary=summary, panels=panels)


def pd_gain(*, moments: int, draws: int, seed: int) -> Report:
    """What the cone gains over each other receiver, for random moments in mode modulus."""
    snrs_db = (-28.0, -26.0, -24.0)
    others = [name for name in RECEIVERS if name != "cone"]
    rng = np.random.default_rng(seed)
    bench = _Bench.of("modulus", Modulus(), draws, seed)
    thresholds = bench.thresholds([1e-2])
    gains = np.empty((len(others), len(snrs_db), moments))
    for trial in progress(range(moments), "moments"):
        moment_am2 = rng.standard_normal(3)
        # Fresh noise for each moment, or one set's luck would shift the whole histogram.
        rng.standard_normal(out=bench.noise)
        for level, snr_db in enumerate(snrs_db):
            found = bench.pd(snr_db, thresholds, moment_am2)
            gains[:, level, trial] = [found["cone"][0] - found[name][0] for name in others]
    rows: list[Row] = [
        {"over": name, "snr_db": snr_db, "least": one.min(), "mean": one.mean(), "most": one.max()}
        for name, per_snr in zip(others, gains, strict=True)
        for snr_db, one in zip(snrs_db, per_snr, strict=True)
    ]
    panels = [_histograms(name, snrs_db, gain) for name, gain in zip(others, gains, strict=True)]
    title = f"The cone's gain in Pd at Pfa 0.01: {moments} moments, {draws} draws each"
    return Report(title=title, rows=rows, panels=panels)


def _signal(mode: str, moment_am2: Floats) -> Floats:
    """From the dipole's own field along the paper's track, shape (samples, channels)."""
    track = _RANGE_M * np.column_stack([_U, np.zeros(_SAMPLES), np.ones(_SAMPLES)])
    offset_m = track @ body_to_world(_BETA, 0, _ALPHA).T
    if mode == "invariant1":
        return np.asarray(np.square(dipole_gradient(offset_m, moment_am2)).sum((1, 2))[:, None] / 2)
    field = dipole_field(offset_m, moment_am2) * _UP_TO_DOWN
    return np.asarray(field if mode == "vector" else np.square(field).sum(axis=1, keepdims=True))


def _chi_squared_pd(freedoms: int, energy: float, pfa: Floats) -> Floats:
    return np.asarray(1 - chndtr(chdtri(freedoms, pfa), freedoms, energy))


def _pd_panel(
    title: str, x_label: str, x: list[float], curves: Mapping[str, Floats], *, log_x: bool = False
) -> Panel:
    lists = {name: curve.tolist() for name, curve in curves.items()}
    return Panel(title=title, x_label=x_label, y_label="Pd", x=x, curves=lists, log_x=log_x)


def _histograms(other: str, snrs_db: Sequence[float], gains: Floats) -> Panel:
    edges = np.linspace(gains.min() - 0.01, gains.max() + 0.01, 51)
    densities = (np.histogram(gain, edges, density=True)[0].tolist() for gain in gains)
    return Panel(
        title=f"cone less {other}",
        x_label="Difference in Pd",
        y_label="Density",
        x=((edges[1:] + edges[:-1]) / 2).tolist(),
        curves=dict(zip((f"{snr_db:g} dB" for snr_db in snrs_db), densities, strict=True)),
        histogram=True,
    )
