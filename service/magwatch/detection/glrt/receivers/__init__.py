"""One receiver for each mode: the signals that a passing dipole can make in it."""

from magwatch.detection.glrt.receivers.base import Receiver, Source
from magwatch.detection.glrt.receivers.gradient import Gradient
from magwatch.detection.glrt.receivers.invariants import Invariant, Invariant1, Invariant2, Modulus
from magwatch.detection.glrt.receivers.scalar import Scalar
from magwatch.detection.glrt.receivers.tensor import Tensor
from magwatch.detection.glrt.receivers.vector import Vector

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
