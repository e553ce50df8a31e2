"""The field of a point dipole and its gradient, in any right-handed Cartesian frame.

Source: Blakely, *Potential Theory in Gravity and Magnetic Applications*, chapter 4.
"""

import numpy as np
from numpy.typing import ArrayLike

from magwatch_adapters.samples import Floats

MU0_OVER_4PI = 100.0
"""In nT·m³ per A·m²."""


def dipole_field(offset_m: ArrayLike, moment_am2: ArrayLike) -> Floats:
    """B = 100 (3 (m·r̂) r̂ − m) / r³ in nT, shape (..., 3).

    ``offset_m`` points from the dipole to the sensor and must not be zero. Both arguments have
    shape (..., 3) and broadcast.
    """
    distance, direction, moment, along = _geometry(offset_m, moment_am2)
    field: Floats = MU0_OVER_4PI * (3 * along * direction - moment) / distance**3
    return field


def dipole_gradient(offset_m: ArrayLike, moment_am2: ArrayLike) -> Floats:
    """∂Bᵢ/∂xⱼ = 300 (r̂ mᵀ + m r̂ᵀ + (m·r̂)(I − 5 r̂ r̂ᵀ)) / r⁴ in nT/m, shape (..., 3, 3)."""
    distance, direction, moment, along = _geometry(offset_m, moment_am2)
    mixed = direction[..., :, None] * moment[..., None, :]
    radial = np.eye(3) - 5 * direction[..., :, None] * direction[..., None, :]
    shape = mixed + mixed.mT + along[..., None] * radial
    gradient: Floats = 3 * MU0_OVER_4PI * shape / distance[..., None] ** 4
    return gradient


def pack_tensor(gradient: Floats) -> Floats:
    """The five independent components gxx, gxy, gxz, gyy, gyz: (..., 3, 3) to (..., 5)."""
    return gradient[..., [0, 0, 0, 1, 1], [0, 1, 2, 1, 2]]


def unpack_tensor(components: Floats) -> Floats:
    """The symmetric, traceless tensor with these five components: (..., 5) to (..., 3, 3)."""
    gzz = -components[..., :1] - components[..., 3:4]
    return np.concatenate([components, gzz], axis=-1)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


def _geometry(offset_m: ArrayLike, moment_am2: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    offset, moment = np.asarray(offset_m, float), np.asarray(moment_am2, float)
    distance = np.sqrt(np.vecdot(offset, offset))[..., None]
    direction = offset / distance
    return distance, direction, moment, np.vecdot(moment, direction)[..., None]
