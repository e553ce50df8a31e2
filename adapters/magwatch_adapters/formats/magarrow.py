"""The CSV that Geometrics' Survey Manager exports from a MagArrow, with one sensor or two."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.headers import Layout
from magwatch_adapters.samples import TRIAXIAL, Floats

SIGNATURE = re.compile(rb"Counter\W+Date\W+Time\W.*\bMag1?Valid\b", re.IGNORECASE)


class MagArrowParser(DelimitedParser):
    """Gives ``f``, the compass as ``bx by bz`` in body axes, and ``f1 f2`` where there are two."""

    _ALIASES: ClassVar[Mapping[str, str]] = {
        "f1": "Mag1Data",
        "f2": "Mag2Data",
        "mean": "MagAverage",
        "valid": "MagValid",
        "f1_valid": "Mag1Valid",
        "f2_valid": "Mag2Valid",
        "mean_valid": "MagAverageValid",
        "right": "CompassX",
        "aft": "CompassY",
        "down": "CompassZ",
        "course": "Track",
    }
    _compass_nt: Floats = np.full((3, 1), np.nan)

    def _adapt(self, layout: Layout) -> Layout:
        # The speed is RMC's. The sentences, in quotes of either kind, make rows of any width.
        return replace(layout, units={"speed": "knots"}, width=None)

    def _refine(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        for name in ("f1", "f2"):
            if {name, f"{name}_valid"} <= columns.keys():
                columns[name][columns.pop(f"{name}_valid") != 1] = np.nan
        for theirs, ours in (("mean", "f"), ("mean_valid", "valid")):
            if theirs in columns:
                columns[ours] = columns.pop(theirs)
        if {"aft", "right", "down"} <= columns.keys():
            compass = np.array([-columns.pop("aft"), columns.pop("right"), columns.pop("down")])
            columns.update(zip(TRIAXIAL, self._held(compass), strict=True))
        return columns

    def _held(self, compass_nt: Floats) -> Floats:
        """The compass is read on one row in ten, and compensation needs it on all of them."""
        readings = np.hstack([self._compass_nt, compass_nt])
        read = np.isfinite(readings).all(axis=0)
        latest = np.maximum.accumulate(np.where(read, np.arange(readings.shape[1]), 0))
        held: Floats = readings.take(latest, axis=1)
        self._compass_nt = held[:, -1:].copy()
        return held[:, 1:]
