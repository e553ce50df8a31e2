"""Searching a family of subspaces: a table that misses no peak, and a climb to each peak's top."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from magwatch_adapters.samples import Floats

_FIRST_CELLS = {1: [48], 2: [8, 16]}
"""By the number of angles. One angle is cheap, and its limits are walls where peaks are sharp."""
_MOST_CELLS = 6000
_HALVINGS = 9
_TURN = 0.04
"""How far a subspace may turn from the centre of a cell to its edge, as Σ sin²."""
_STRETCH = 0.5
"""How far the response to a source may change over that distance, relative to its size."""
_CLIMBS = {1: 3, 2: 5}
"""By the number of angles."""


def frames(design: Floats) -> Floats:
    """Orthonormal columns for each matrix: (n, dimension, sources) to (sources, n, dimension).

    A source that adds no direction gets zeros. Gram-Schmidt over the few sources is several
    times faster here than a batch of QR factorisations.
    """
    columns = design.T.copy()
    negligible = 1e-18 * np.einsum("sdn,sdn->sn", columns, columns).max(axis=0) + 1e-300
    for index, column in enumerate(columns):
        squared = np.einsum("dn,dn->n", column, column)
        column *= (squared > negligible) / np.sqrt(np.maximum(squared, negligible))
        later = columns[index + 1 :]
        later -= np.einsum("sdn,dn->sn", later, column)[:, None] * column
    return columns.mT


def tabulate(design: Callable[[Floats], Floats], limits: Floats) -> tuple[Floats, Floats, float]:
    """Centres and half-widths of cells, each so small that the subspace hardly changes in it, and
    the largest change that is left in a cell, as a share of what is allowed.

    With unequal noise on the axes, the subspace swings round within a sliver of angle, and no
    even grid would do.
    """
    spans = limits[:, 1] - limits[:, 0]
    counts = _FIRST_CELLS[len(limits)]
    centres = limits[:, 0] + (np.array(list(np.ndindex(*counts))) + 0.5) * spans / counts
    widths = np.tile(spans / counts / 2, (len(centres), 1))
    change = _change(design, centres, widths)
    for _ in range(_HALVINGS * len(limits)):
        worst = change.max(axis=1)
        order = np.argsort(-worst, kind="stable")
        split, kept = np.split(order, [min((worst > 1).sum(), _MOST_CELLS - len(order))])
        if not len(split):
            break
        shift = widths[split] / 2 * np.eye(len(limits))[change[split].argmax(axis=1)]
        halves = np.concatenate([centres[split] - shift, centres[split] + shift])
        narrower = np.tile(widths[split] - shift, (2, 1))
        centres = np.concatenate([centres[kept], halves])
        widths = np.concatenate([widths[kept], narrower])
        change = np.concatenate([change[kept], _change(design, halves, narrower)])
    return centres, widths, float(change.max())


def neighbours(centres: Floats, widths: Floats) -> NDArray[np.intp]:
    """For each cell, the cell that lies next to it along each angle, either way."""
    probes = centres[:, None] + 1.6 * widths[:, None] * _steps(centres.shape[1])
    halves = np.vecdot(centres, centres) / 2
    batches = np.array_split(probes, len(centres) // 64 + 1)
    return np.concatenate([(batch @ centres.T - halves).argmax(axis=2) for batch in batches])


def _change(design: Callable[[Floats], Floats], centres: Floats, widths: Floats) -> Floats:
    """For each cell and angle, the change from centre to edge; above 1 is too much.

    A subspace can swing away and back between centre and edge. It does so where some source
    nearly vanishes, and the relative change of the response gives that away.
    """
    middle = design(centres)
    frame = frames(middle).swapaxes(0, 1)
    factor = frame @ middle
    dead = np.vecdot(frame, frame) == 0
    inverse = np.linalg.inv(factor + dead[:, None] * np.eye(dead.shape[1])) * ~dead[:, None]
    edges = centres + _steps(centres.shape[1])[:, None] * widths
    moved = (
        design(edges.reshape(-1, centres.shape[1])).reshape(-1, *middle.shape) - middle
    ) @ inverse
    stretch = (moved**2).sum(axis=(2, 3))
    turn = stretch - ((frame @ moved) ** 2).sum(axis=(2, 3))
    change: Floats = (
        np.maximum(turn / _TURN, stretch / _STRETCH).reshape(2, *widths.T.shape).max(axis=0).T
    )
    return change


def _steps(angles: int) -> Floats:
    return np.concatenate([np.eye(angles), -np.eye(angles)])


def climb(
    height: Callable[[Floats], Floats], starts: Floats, steps: Floats, limits: Floats | None
) -> tuple[Floats, Floats]:
    """The local maxima near ``starts`` (n, p) and their places, by Newton steps on a stencil.

    ``height`` maps points (n, k, p) to values (n, k).
    """
    stencil, to_gradient, to_hessian = _stencil(starts.shape[1])
    centres, visited, heights = starts, [], []
    for _ in range(_CLIMBS[starts.shape[1]]):
        if limits is not None:
            centres = centres.clip(limits[:, 0] + steps, limits[:, 1] - steps)
        points = centres[:, None] + stencil * steps[:, None]
        values = height(points)
        visited.append(points)
        heights.append(values)
        curvatures, axes = np.linalg.eigh((values @ to_hessian).reshape(*starts.shape, -1))
        slopes = ((values @ to_gradient)[:, None] @ axes)[:, 0]
        # Dividing by the size of each curvature goes uphill from a saddle too.
        strides = (slopes / (np.abs(curvatures) + 1e-300 + 1e-9 * np.abs(slopes))).clip(-3, 3)
        centres = centres + steps * np.vecdot(axes, strides[:, None])
        steps = steps * np.where(np.abs(strides).max(axis=1) < 1.5, 0.4, 0.9)[:, None]
    values, points = np.hstack(heights), np.hstack(visited)
    highest = np.arange(len(starts)), values.argmax(axis=1)
    return values[highest], points[highest]


@cache
def _stencil(angles: int) -> tuple[Floats, Floats, Floats]:
    """Points around the origin, and the maps from values there to gradient and Hessian."""
    points = np.array([p for p in product((0.0, -1.0, 1.0), repeat=angles) if min(p) * max(p) >= 0])
    squares = (points[:, :, None] * points[:, None, :] / 2).reshape(len(points), -1)
    fit = np.linalg.pinv(np.column_stack([np.ones(len(points)), points, squares])).T
    return points, fit[:, 1 : 1 + angles], fit[:, 1 + angles :]
