"""One receiver for each mode: the signals that a passing dipole can make in it."""

from magwatch.detection.receivers.base import Receiver, Source
from magwatch.detection.receivers.gradient import Gradient
from magwatch.detection.receivers.invariants import Invariant, Invariant1, Invariant2, Modulus
from magwatch.detection.receivers.scalar import Scalar
from magwatch.detection.receivers.tensor import Tensor
from magwatch.detection.receivers.vector import Vector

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
