"""Field units, and the telltale size of an Earth field that arrives in the wrong one."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from magwatch_adapters.samples import Floats, Samples

NANOTESLA_PER = {
    "nT": 1.0,
    "pT": 1e-3,
    "uT": 1e3,
    "µT": 1e3,
    "mT": 1e6,
    "T": 1e9,
    "gauss": 1e5,
    "mgauss": 1e2,
}
EARTH_FIELD_NT = (20_000.0, 70_000.0)

_FIELD_COLUMN = re.compile(r"(ref_)?(f\d*|b[xyz]\d*|g(xx|xy|xz|yy|yz))")
_STEADY = 0.02
"""An Earth field keeps its size to this fraction; an anomaly wanders by as much as it is large."""
_FEWEST_SAMPLES = 5


@lru_cache(maxsize=1024)
def is_field(column: str) -> bool:
    """Whether a column holds a magnetic field or gradient."""
    return _FIELD_COLUMN.fullmatch(column) is not None


def field_columns(names: Iterable[str]) -> list[str]:
    return [name for name in names if is_field(name)]


def magnitudes(samples: Samples) -> dict[str, Floats]:
    """The size of the field at each sensor in a block, by the name of its columns."""
    sizes = {}
    for name in field_columns(samples.columns):
        if "f" in name.removeprefix("ref_"):
            sizes[name] = np.abs(samples.columns[name])
        elif "bx" in name:
            axes = [name.replace("bx", axis) for axis in ("bx", "by", "bz")]
            sizes[" ".join(axes)] = np.hypot.reduce([samples.column(axis) for axis in axes])
    return sizes


def unit_warning(samples: Samples) -> str | None:
    """Names the unit in which the block would be the Earth's field, if that is not nT."""
    for name, size in magnitudes(samples).items():
        size = size[np.isfinite(size)]
        if len(size) < _FEWEST_SAMPLES:
            continue
        low, typical, high = np.percentile(size, (10, 50, 90))
        if high - low > _STEADY * typical:
            continue
        for unit in ("uT", "gauss", "pT", "mgauss", "mT", "T"):
            if EARTH_FIELD_NT[0] <= float(typical) * NANOTESLA_PER[unit] <= EARTH_FIELD_NT[1]:
                symbol = "µT" if unit == "uT" else unit
                return (
                    f"the field in {name} is {typical:.4g}, read as nT, but would be the Earth's in"
                    f' {symbol}: if so, set unit = "{unit}"'
                )
    return None
