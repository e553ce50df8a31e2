import numpy as np
import pytest

from magwatch_adapters.samples import Samples
from magwatch_adapters.units import unit_warning

NOISE = np.random.default_rng(0).normal(size=200)


@pytest.mark.parametrize("earth_nt", [23_000, 48_000, 66_000])
@pytest.mark.parametrize(
    ("nt_per_unit", "name"), [(1e3, "µT"), (1e5, "gauss"), (1e-3, "pT"), (1e2, "mgauss")]
)
def test_earth_field_in_another_unit_is_named(earth_nt, nt_per_unit, name):
    total = (earth_nt + NOISE) / nt_per_unit
    vector = {"bx": 0.6 * total, "by": 0 * total, "bz": -0.8 * total}
    for columns in ({"f": total}, vector, {"f": 48_000 + NOISE, "ref_f": total}):
        assert f" in {name}:" in unit_warning(Samples(columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"f": 48_000 + NOISE},
        {"f": 0.5 * NOISE},
        {"f": 50 * NOISE},
        {"bx": 30 * NOISE, "by": 30 * NOISE[::-1], "bz": 0 * NOISE},
        {"f": 0 * NOISE},
        {"f": np.nan * NOISE},
        {"gxx": 0.5 + 0.001 * NOISE},
        {},
    ],
)
def test_nanotesla_anomalies_and_tensors_pass(columns):
    assert unit_warning(Samples(columns)) is None
