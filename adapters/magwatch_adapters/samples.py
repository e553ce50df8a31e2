"""The block of samples that every source yields."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magwatch_adapters.errors import InputError

Floats = NDArray[np.float64]

TRIAXIAL = ("bx", "by", "bz")
TENSOR = ("gxx", "gxy", "gxz", "gyy", "gyz")
NAVIGATION = ("lat", "lon", "alt", "speed", "course", "roll", "pitch", "yaw")
NAVIGATION_AND_AGL = (*NAVIGATION, "agl")
REFERENCE_PREFIX = "ref_"


@dataclass(frozen=True)
class Samples:
    """Consecutive records of one source, as columns of equal length.

    ``time`` is in Unix seconds, fields in nT, gradients in nT/m, angles in degrees, ``alt`` in
    metres and ``speed`` in m/s. NaN means that a record has no value in that column. Sensor *k*
    of an array has the columns ``bx<k> by<k> bz<k>``, counted from 1; the columns of a reference
    sensor start with ``ref_``. ``agl`` is the sensor's height above the ground or seabed, in
    metres, and ``line`` is a number that changes where a new survey line starts.

    ``rejected`` counts, by reason, the records that were refused on the way to this block.
    """

    columns: Mapping[str, Floats] = field(default_factory=dict)
    rejected: Mapping[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        """Some of the rows. The rejects stay behind, so that none is counted twice."""
        return type(self)({name: column[rows] for name, column in self.columns.items()})

    def column(self, name: str) -> Floats:
        """The named column, or NaNs if the block has none."""
        return self.columns[name] if name in self.columns else np.full(len(self), np.nan)

    @classmethod
    def of(cls, columns: Mapping[str, ArrayLike]) -> Self:
        """A block from arrays, lists or single numbers."""
        arrays = {name: np.atleast_1d(np.asarray(columns[name], float)) for name in columns}
        shapes = {name: array.shape for name, array in arrays.items()}
        if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
            raise InputError(f"columns must be flat and of equal length, not {shapes}")
        return cls(arrays)

    @classmethod
    def concatenate(cls, blocks: Iterable["Samples"]) -> Self:
        """One block with all the rows, columns and rejects of ``blocks``."""
        rejected: Counter[str] = Counter()
        filled = []
        for block in blocks:
            rejected.update(block.rejected)
            if len(block):
                filled.append(block)
        names = dict.fromkeys(name for block in filled for name in block.columns)
        columns = {name: np.concatenate([block.column(name) for block in filled]) for name in names}
        return cls(columns, dict(rejected))
