"""The sets of physically possible signals, and the distance of a window from them.

Whitening reduces a window to a short vector z, standard normal without a target. The signals that
a dipole can make form a cone, and the statistic Λ is the squared length of z's projection on it.
"""

from magwatch.detection.glrt.cones.base import Cone, Rays
from magwatch.detection.glrt.cones.elliptic import EllipticCone
from magwatch.detection.glrt.cones.family import SubspaceFamily

__all__ = ["Cone", "EllipticCone", "Rays", "SubspaceFamily"]
