"""Mode tensor: the five independent components of the field's gradient."""

from dataclasses import dataclass

from magwatch.detection.glrt.receivers.linear import LinearReceiver
from magwatch.physics.dipole import dipole_gradient, pack_tensor
from magwatch_adapters.samples import Floats


@dataclass(frozen=True)
class Tensor(LinearReceiver):
    """The channels are gxx, gxy, gxz, gyy and gyz, or those ``components`` of them."""

    components: tuple[int, ...] = (0, 1, 2, 3, 4)

    power = 3.5
    terms = 4
    harmonics = 2
    falloff = 4

    @property
    def channels(self) -> int:
        return len(self.components)

    def reading(self, offset_m: Floats, moment_am2: Floats) -> Floats:
        return pack_tensor(dipole_gradient(offset_m, moment_am2))[..., self.components]
