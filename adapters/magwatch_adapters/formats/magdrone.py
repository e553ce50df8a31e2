"""The CSV exported from a Sensys MagDrone R3, which carries two triaxial fluxgates."""

import re
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.samples import TRIAXIAL, Floats

SIGNATURE = re.compile(rb"Timestamp \[ms\]\W+B1x \[nT\]", re.IGNORECASE)


class MagDroneParser(DelimitedParser):
    """Gives the first sensor as ``f`` and ``bx by bz``, and the two total fields as ``f1 f2``."""

    # The column called Timestamp counts from power-on.
    _ALIASES: ClassVar[Mapping[str, str]] = {"time": "GPSTime [hh:mm:ss.sss]"}

    def _refine(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        for sensor in ("1", "2"):
            if all(axis + sensor in columns for axis in TRIAXIAL):
                vector_nt = [columns.pop(axis + sensor) for axis in TRIAXIAL]
                columns[f"f{sensor}"] = np.linalg.norm(vector_nt, axis=0)
                if sensor == "1":
                    columns.update(zip(TRIAXIAL, vector_nt, strict=True), f=columns["f1"].copy())
        return columns
