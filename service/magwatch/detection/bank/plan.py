"""Which receiver and which time scales suit the sensor, at the present speed and heading."""

import math
from dataclasses import dataclass

import numpy as np

from magwatch.conditioning.intake.channels import Channels
from magwatch.conditioning.navigation.motion import Motion
from magwatch.conditioning.rows import Mask, Rows
from magwatch.conditioning.timing.pace import FASTEST, SLOWEST, Pace
from magwatch.detection.bank.templates import Bank
from magwatch.detection.glrt import receivers
from magwatch.detection.noise.whitening import Whitener
from magwatch.messages import known
from magwatch_adapters.samples import TENSOR

INVARIANT_RECEIVERS: dict[str, receivers.Invariant] = {
    "modulus": receivers.Modulus(),
    "invariant1": receivers.Invariant1(),
    "invariant2": receivers.Invariant2(),
}

_SCALE_STEP = 1.35
_SPEED_SLACK = 0.15
_HEADING_SLACK = np.radians(8)


@dataclass(frozen=True)
class Plan:
    """The search for one speed and heading."""

    channels: Channels
    pace: Pace
    receiver: receivers.Receiver
    speeds_mps: tuple[float, float]
    heading: float | None
    limitation: str | None
    """Why part of the task cannot be done, if so."""

    @classmethod
    def of(cls, channels: Channels, pace: Pace, recent: Rows) -> "Plan":
        settings, speeds, limitation = channels.settings, pace.speeds_mps, None
        heading = None
        if settings.platform == "moving":
            heading = math.atan2(np.sin(recent["heading"]).sum(), np.cos(recent["heading"]).sum())
            measured = Motion(recent).speed_mps or known(recent["speed"][-1])
            speed = (settings.speed_span_mps or speeds)[0] if measured is None else measured
            speeds = (min(max(speed, SLOWEST * speeds[0]), FASTEST * speeds[0]),) * 2
            if speed < (1 - _SPEED_SLACK) * speeds[0]:
                limitation = f"at {speed:.2g} m/s the platform is too slow to search far"
        if settings.range_m[0] < (nearest := speeds[1] * pace.interval_s):
            limitation = f"the sample rate is too low for targets nearer than {nearest:.3g} m"
        receiver = _receiver(channels, recent, heading)
        return cls(channels, pace, receiver, speeds, heading, limitation)

    def bank(self, whitener: Whitener) -> Bank:
        (near, far), (slow, fast) = self.channels.settings.range_m, self.speeds_mps
        count = 1 + int(np.ceil(np.log(far * fast / (near * slow)) / np.log(_SCALE_STEP) - 0.05))
        scales = np.geomspace(near / fast, far / slow, count) / self.pace.interval_s
        ranges = np.geomspace(near, far, count)
        # Of the scales below one row, none can be sampled: the last stands for them all.
        laid_out = scales * fast / self.pace.speeds_mps[1]
        first = max(0, int(np.count_nonzero(laid_out < 1)) - 1)
        ranges = ranges * np.maximum(1 / scales, 1)
        return Bank.match(self.receiver, whitener, scales[first:].clip(1), ranges[first:])

    def serves(self, other: "Plan", *, closely: bool = False) -> bool:
        """Whether its bank would do for another plan; ``closely``, with a fifth of the slack."""
        share, ours, theirs = 0.2 if closely else 1.0, self.receiver, other.receiver
        turn = abs(math.remainder((self.heading or 0.0) - (other.heading or 0.0), math.tau))
        if isinstance(ours, receivers.Vector) and isinstance(theirs, receivers.Vector):
            turn = max(turn, np.abs(np.subtract(ours.axes, theirs.axes)).max())
        turned = self._directional and turn > share * _HEADING_SLACK
        near = abs(other.speeds_mps[0] / self.speeds_mps[0] - 1) <= share * _SPEED_SLACK
        return near and self.limitation == other.limitation and not turned

    @property
    def _directional(self) -> bool:
        return isinstance(self.receiver, receivers.Vector | receivers.Tensor)

    def outdated_by(self, rows: Rows) -> Mask:
        """The rows whose speed or heading calls for a new plan."""
        if self.heading is None:
            return np.zeros(len(rows), bool)
        speed = rows["speed"].clip(*np.multiply([SLOWEST, FASTEST], self.pace.speeds_mps))
        outdated: Mask = np.abs(speed / self.speeds_mps[0] - 1) > _SPEED_SLACK
        if self._directional:
            outdated |= np.cos(rows["heading"] - self.heading) < np.cos(_HEADING_SLACK)
        return outdated


def _receiver(channels: Channels, recent: Rows, heading: float | None) -> receivers.Receiver:
    settings = channels.settings
    match settings.active_mode:
        case "vector" if len(channels.names) > 1:
            field = np.nansum(recent["vector"].T.copy(), axis=1)
            return receivers.Vector(tuple(map(tuple, channels.axes(field))), heading=heading)
        case "tensor":
            return receivers.Tensor(tuple(map(TENSOR.index, channels.names)), heading=heading)
        case "gradient" if settings.baseline_m:
            return receivers.Gradient(settings.baseline_m, heading=None if heading is None else 0.0)
        case mode:
            return INVARIANT_RECEIVERS.get(mode, receivers.Scalar())
