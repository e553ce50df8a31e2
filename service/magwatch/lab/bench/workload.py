"""The task that every benchmark is set: an aircraft's triaxial sensor, and targets to find."""

from collections.abc import Iterator

import numpy as np

from magwatch.lab.simulation import Passes, Scene, Sensor, Track
from magwatch_adapters.samples import TRIAXIAL, Samples

RATE_HZ = 10.0
SPEED_MPS = 90.0
RANGE_M = (150.0, 900.0)
WARM_UP_S = 320.0
PASS_EVERY_S = 600.0
PASS_ENERGY_DB = 25.0

CSV_HEADER = b"time,bx,by,bz\n"
_DECIMALS = 3


def flight(
    duration_s: float, *, rate_hz: float = RATE_HZ, pass_every_s: float = PASS_EVERY_S
) -> Scene:
    """White noise on the Earth's field, with passes from the end of the warm-up on."""
    passes = Passes(
        first_s=WARM_UP_S + 60, every_s=pass_every_s, range_m=RANGE_M, energy_db=PASS_ENERGY_DB
    )
    return Scene(
        duration_s=duration_s,
        sensor=Sensor(kind="triaxial", rate_hz=rate_hz),
        track=Track(speed_mps=SPEED_MPS),
        targets=passes,
    )


def as_logged(scene: Scene) -> Iterator[Samples]:
    """The samples, rounded to the millisecond and the picotesla as their text will be."""
    for block in scene.blocks():
        yield Samples({name: block.column(name).round(_DECIMALS) for name in ("time", *TRIAXIAL)})


def csv_lines(samples: Samples) -> bytes:
    rows = np.column_stack(list(samples.columns.values()))
    line = ",".join([f"%.{_DECIMALS}f"] * rows.shape[1]) + "\n"
    return (line * len(rows) % tuple(rows.ravel().tolist())).encode()
