"""The tables exported from a Sensys MagDrone R3, which carries two triaxial fluxgates."""

import re
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.samples import TRIAXIAL, Floats

SIGNATURE = re.compile(rb"Timestamp[\W_]+ms[\W_]+(?:B1x[\W_]+nT|Sensor.ID)", re.IGNORECASE)


class MagDroneParser(DelimitedParser):
    """Gives the first sensor as ``f`` and ``bx by bz``, and the two total fields as ``f1 f2``.

    The processed export has a row for each sensor, of which the first one's are kept.
    """

    # The column called Timestamp counts from power-on.
    _ALIASES: ClassVar[Mapping[str, str]] = {
        "time": "GPSTime [hh:mm:ss.sss]",
        "sensor": "Sensor ID",
    }
    _first_sensor: float | None = None

    def _refine(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        if "sensor" in columns:
            columns = self._of_first_sensor(columns.pop("sensor"), columns)
        for sensor in ("1", "2"):
            if all(axis + sensor in columns for axis in TRIAXIAL):
                vector_nt = [columns.pop(axis + sensor) for axis in TRIAXIAL]
                columns[f"f{sensor}"] = np.linalg.norm(vector_nt, axis=0)
                if sensor == "1":
                    columns.update(zip(TRIAXIAL, vector_nt, strict=True), f=columns["f1"].copy())
        return columns

    def _of_first_sensor(self, sensors: Floats, columns: dict[str, Floats]) -> dict[str, Floats]:
        if self._first_sensor is None:
            self._first_sensor = sensors[0]
        other = np.abs(sensors - self._first_sensor) > 0
        if other.any():
            self.notes.setdefault("only the rows of the first sensor are searched")
            self._rejected["other_sensor"] += int(other.sum())
        return {name: column[~other] for name, column in columns.items()}
