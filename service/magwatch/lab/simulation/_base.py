"""What the parts of a scene share: their base class and their sources of randomness."""

from collections.abc import Sequence
from typing import Annotated
from zlib import crc32

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from magwatch_adapters.samples import Floats

NonNegative = Annotated[float, Field(ge=0)]


class Part(BaseModel):
    """An immutable, checked description of one aspect of a scene."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A stream of its own for each purpose, so that changing one part leaves the others alone."""
    return np.random.default_rng([seed, crc32(purpose.encode()), index])


def undulation(seconds: Floats, periods_s: Sequence[float], rng: np.random.Generator) -> Floats:
    """Three smooth signals of unit variance, as sums of sines, shape (n, 3)."""
    shape = (3, len(periods_s))
    rates = 2 * np.pi / np.array(periods_s) * rng.uniform(0.9, 1.1, shape)
    waves = np.sin(seconds[:, None, None] * rates + rng.uniform(0, 2 * np.pi, shape))
    total: Floats = waves.sum(axis=2) * np.sqrt(2 / len(periods_s))
    return total


def rotate(rotation: Floats, vectors: Floats) -> Floats:
    """Matrices (..., 3, 3) applied to vectors (..., 3)."""
    rotated: Floats = np.einsum("...ij,...j->...i", rotation, vectors)
    return rotated
