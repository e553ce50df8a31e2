"""What a sensor's readings are referred to: the platform's pose, and the modelled Earth's field."""

import numpy as np

from magwatch.conditioning.intake.channels import sensor_columns
from magwatch.conditioning.navigation.fixes import FIX_LASTS_S, Navigation, Pose
from magwatch.conditioning.rows import Mask, hold
from magwatch.physics.earth import main_field
from magwatch.physics.frames import displace
from magwatch.settings import DetectorSettings
from magwatch_adapters.samples import Floats, Samples


class Frame:
    """Follows the navigation, and notices when the channels change their meaning.

    They do with the first attitude if it turns them, and with the first position if the model is
    subtracted. Level, slope and noise all jump there, which is more than a step.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        self._navigation = Navigation()
        self._modelled = settings.earth_field == "wmm"
        mode, whole = settings.active_mode, len(sensor_columns(settings)) >= 3
        turned = mode in ("vector", "modulus", "tensor", "axis") and (whole or self._modelled)
        self._located = self._modelled and settings.kind != "tensor"
        """A tensor sensor does not see a uniform field."""
        self._matters = np.array([self._located, *[turned] * 4])
        self._last_yaw, self._last_field = np.full(1, np.nan), np.full(3, np.nan)
        self._last_place, self._moved = complex(np.nan), np.full(1, np.nan)
        self._known = np.zeros(len(self._matters), bool)

    def __call__(self, samples: Samples, time: Floats) -> tuple[Pose, Floats | None, Mask]:
        """The pose; the field in world axes, if it is subtracted; and the rows that change."""
        given = pose = self._navigation(samples, time)
        field = None
        # Yaw and field outlast the fixes, since to forget either would bring the whole field back.
        if self._modelled:
            yaw = hold(np.where(np.isnan(pose.yaw), pose.course, pose.yaw)[:, None], self._last_yaw)
            pose, self._last_yaw = pose._replace(yaw=yaw[:, 0]), yaw[-1].copy()
        if self._located:
            field = hold(main_field(*self._reckoned(pose, time), pose.alt, time), self._last_field)
            self._last_field = field[-1].copy()
        changed = np.zeros(len(time), bool)
        if self._navigation.heard and (self._matters & ~self._known).any():
            place = pose.lat if field is None else field[:, 0]
            known = ~np.isnan(np.column_stack([place, pose.roll, pose.pitch, pose.yaw, given.yaw]))
            changed = (known != np.concatenate([self._known[None], known[:-1]])) @ self._matters
            self._known = known[-1]
        return pose, None if field is None else np.nan_to_num(field), changed

    def _reckoned(self, pose: Pose, time: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude, moved on from the last fix, so that the model has no steps."""
        places = np.append(self._last_place, pose.lat + 1j * pose.lon)
        moved = hold(np.where(places[1:] != places[:-1], time, np.nan)[:, None], self._moved)
        self._last_place, self._moved = places[-1], moved[-1]
        age_s = np.abs(time - moved[:, 0]).clip(max=FIX_LASTS_S)
        run = np.nan_to_num(pose.speed * age_s * np.exp(1j * pose.course))
        return displace(pose.lat, pose.lon, run.real, run.imag)
