"""One receiver for each mode: the signals that a passing dipole can make in it."""

from magwatch.detection.glrt.receivers import (
    Gradient,
    Invariant,
    Invariant1,
    Invariant2,
    Modulus,
    Receiver,
    Scalar,
    Source,
    Tensor,
    Vector,
)

__all__ = [
    "Gradient",
    "Invariant",
    "Invariant1",
    "Invariant2",
    "Modulus",
    "Receiver",
    "Scalar",
    "Source",
    "Tensor",
    "Vector",
]
