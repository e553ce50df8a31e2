"""Checks the search over a pass's angles against trying them all."""

from itertools import product

import numpy as np
from scipy.linalg import toeplitz

from magwatch.detection.glrt.receivers import Tensor, Vector
from magwatch.detection.glrt.window import WindowTest
from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.physics.dipole import dipole_field, dipole_gradient, pack_tensor
from magwatch.physics.frames import body_to_world
from magwatch_adapters.samples import Floats

_U = np.linspace(-4, 4, 33)
_TOLERANCE = 1e-3
_AT_ONCE = 256


def angle_search(*, windows: int, step_deg: float, seed: int) -> Report:
    """Half the windows hold noise alone, and half a random pass of 0 to 30 dB as well.

    Two angles are tried every ``step_deg``, and a single one ten times as finely.
    """
    rng = np.random.default_rng(seed)
    cases = list(product(("vector", "tensor"), ("moving", "fixed"), ("white", "coloured")))
    rows: list[Row] = []
    for mode, platform, noise in progress(cases, "cases"):
        test = _window_test(mode, None if platform == "fixed" else 0.0, noise == "coloured")
        frames = _every_subspace(test, mode, _grid(step_deg, free=platform == "fixed"))
        passes = np.einsum("nkd,nk->nd", rng.choice(frames, windows), rng.normal(size=(windows, 3)))
        amplitude = 10 ** rng.uniform(0, 1.5, windows) * (np.arange(windows) % 2)
        passes *= (amplitude / np.linalg.norm(passes, axis=1))[:, None]
        z = passes + rng.standard_normal(passes.shape)
        ratio = test.cone.statistic(z) / _brute_force(frames, z)
        rows.append(
            {
                "mode": mode,
                "platform": platform,
                "noise": noise,
                "short_by_0.1_percent": int(np.count_nonzero(ratio < 1 - _TOLERANCE)),
                "worst_shortfall": max(1 - ratio.min(), 0.0),
                "largest_excess": max(ratio.max() - 1, 0.0),
            }
        )
    return Report(title=f"The angle search against brute force, {windows} windows each", rows=rows)


def _window_test(mode: str, heading: float | None, coloured: bool) -> WindowTest:
    receiver = Vector(heading=heading) if mode == "vector" else Tensor(heading=heading)
    if not coloured:
        return WindowTest(receiver, _U)
    sigma = np.geomspace(1, 5, receiver.channels)
    across = np.outer(sigma, sigma) * (0.4 + 0.6 * np.eye(len(sigma)))
    along = toeplitz(0.8 ** np.arange(len(_U)))
    return WindowTest(receiver, _U, time_covariance=along, channel_covariance=across)


def _grid(step_deg: float, *, free: bool) -> Floats:
    """Rotations from the axes of a pass to the sensor's, shape (n, 3, 3)."""
    sides = np.linspace(-90, 90, round(180 / step_deg * (1 if free else 10)) + 1)
    headings = np.arange(0, 360, step_deg) if free else np.zeros(1)
    return body_to_world(np.radians(sides)[:, None], 0, np.radians(headings)).reshape(-1, 3, 3)


def _every_subspace(test: WindowTest, mode: str, rotations: Floats) -> Floats:
    """Orthonormal rows that span the z of all moments, shape (n, 3, dimension).

    They come from the dipole's field itself, and owe nothing to the receiver's series.
    """
    track = np.column_stack([_U, np.zeros(len(_U)), -np.ones(len(_U))])
    frames = []
    for some in np.array_split(rotations, len(rotations) // _AT_ONCE + 1):
        offsets, moments = (track @ some.mT)[:, None], np.eye(3)[:, None]
        if mode == "vector":
            signals = dipole_field(offsets, moments)
        else:
            signals = pack_tensor(dipole_gradient(offsets, moments))
        frames.append(np.linalg.qr(test.reduce(signals).mT).Q.mT)
    return np.concatenate(frames)


def _brute_force(frames: Floats, z: Floats) -> Floats:
    best = np.zeros(len(z))
    for some in np.array_split(frames, len(frames) // 32 + 1):
        along = (some.reshape(-1, z.shape[1]) @ z.T).reshape(len(some), 3, len(z))
        best = np.maximum(best, np.einsum("fkn,fkn->fn", along, along).max(axis=0))
    return best
