"""The tasks that the benchmarks set: an aircraft's triaxial sensor, and a boat's survey."""

import numpy as np

from magwatch.lab.simulation import Passes, Scene, Sensor, Survey, Track
from magwatch_adapters.samples import Samples

RATE_HZ = 10.0
SPEED_MPS = 90.0
RANGE_M = (150.0, 900.0)
WARM_UP_S = 320.0
PASS_EVERY_S = 600.0
PASS_ENERGY_DB = 25.0


def flight(duration_s: float, *, rate_hz: float = RATE_HZ) -> Scene:
    """White noise on the Earth's field, with passes from the end of the warm-up on."""
    passes = Passes(
        first_s=WARM_UP_S + 60, every_s=PASS_EVERY_S, range_m=RANGE_M, energy_db=PASS_ENERGY_DB
    )
    return Scene(
        duration_s=duration_s,
        sensor=Sensor(kind="triaxial", rate_hz=rate_hz),
        track=Track(speed_mps=SPEED_MPS),
        targets=passes,
    )


def survey(lines: int, objects_per_line: float = 1.5) -> Survey:
    """A boat's lines of 600 m, five minutes each, over geology and objects."""
    return Survey.preset("boat", lines=lines, objects=round(lines * objects_per_line))


def as_logged(samples: Samples) -> Samples:
    """Rounded to the millisecond, the picotesla and the millimetre, as their text will be."""
    return Samples({name: each.round(_decimals(name)) for name, each in samples.columns.items()})


def csv_header(samples: Samples) -> bytes:
    return f"{','.join(samples.columns)}\n".encode()


def csv_lines(samples: Samples) -> bytes:
    rows = np.column_stack(list(samples.columns.values()))
    line = ",".join(f"%.{_decimals(name)}f" for name in samples.columns) + "\n"
    return (line * len(rows) % tuple(rows.ravel().tolist())).encode()


def _decimals(column: str) -> int:
    return 8 if column in ("lat", "lon") else 3
