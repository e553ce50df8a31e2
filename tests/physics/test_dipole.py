import magpylib
import numpy as np
import pytest

from magwatch.physics.dipole import dipole_field, dipole_gradient, pack_tensor, unpack_tensor

RNG = np.random.default_rng(1)
OFFSETS_M = RNG.normal(size=(40, 3)) * np.geomspace(0.5, 2000, 40)[:, None]
MOMENTS_AM2 = RNG.normal(0, 1e4, (3, 3))


def magpylib_field_nt(offset_m, moment_am2):
    return 1e9 * magpylib.misc.Dipole(moment=moment_am2).getB(offset_m)


@pytest.mark.parametrize("moment", MOMENTS_AM2)
def test_field_agrees_with_magpylib(moment):
    expected = magpylib_field_nt(OFFSETS_M, moment)
    np.testing.assert_allclose(dipole_field(OFFSETS_M, moment), expected, rtol=1e-8)


@pytest.mark.parametrize("moment", MOMENTS_AM2)
def test_gradient_agrees_with_differences_of_magpylib(moment):
    for offset in OFFSETS_M:
        step = 1e-5 * np.linalg.norm(offset)
        ahead, behind = (magpylib_field_nt(offset + s * np.eye(3), moment) for s in (step, -step))
        expected = (ahead - behind).T / (2 * step)
        tolerance = 1e-7 * np.abs(expected).max()
        np.testing.assert_allclose(dipole_gradient(offset, moment), expected, atol=tolerance)


def test_gradient_has_no_curl_or_divergence_so_five_components_hold_it():
    gradient = dipole_gradient(OFFSETS_M, MOMENTS_AM2[0])
    gradient /= np.abs(gradient).max(axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(unpack_tensor(pack_tensor(gradient)), gradient, atol=1e-14)


def test_packed_tensor_is_in_the_order_of_its_columns():
    assert pack_tensor(np.arange(9.0).reshape(3, 3)).tolist() == [0, 1, 2, 4, 5]


def test_offsets_and_moments_broadcast():
    fields = dipole_field(OFFSETS_M[:, None], MOMENTS_AM2)
    np.testing.assert_allclose(fields[:, 2], dipole_field(OFFSETS_M, MOMENTS_AM2[2]))
