"""PNI RM3100, as the HamSCI loggers write it: one JSON object a line."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic_core import from_json

from magwatch_adapters.formats.json_records import JsonParser
from magwatch_adapters.samples import TRIAXIAL, Samples
from magwatch_adapters.units import NANOTESLA_PER

_KEYS = {"time": "ts", "bx": "x", "by": "y", "bz": "z"}
_BARE_KEY = re.compile(rb"([{,]\s*)([A-Za-z]+)(?=\s*:)")
_FULL_SCALE_UT = 1100


class Rm3100Parser(JsonParser):
    """The loggers use the same keys for µT and for nT.

    With ``find_unit``, a field small enough to be within the chip's range in µT is taken as µT.
    """

    def __init__(self, *, find_unit: bool) -> None:
        super().__init__(_KEYS, _decode)
        self._find_unit = find_unit

    def feed(self, data: bytes) -> Samples:
        return self._in_nanotesla(super().feed(data))

    def feed_messages(self, payloads: Sequence[bytes]) -> Samples:
        return self._in_nanotesla(super().feed_messages(payloads))

    def _in_nanotesla(self, samples: Samples) -> Samples:
        if not (self._find_unit and len(samples)):
            return samples
        field = np.array([samples.column(axis) for axis in TRIAXIAL])
        field[:, np.abs(field).max(axis=0) < _FULL_SCALE_UT] *= NANOTESLA_PER["uT"]
        columns = {**samples.columns, **dict(zip(TRIAXIAL, field, strict=True))}
        return Samples(columns, samples.rejected)


def _decode(line: bytes) -> Any:
    """Early versions of runMag leave the keys unquoted."""
    return from_json(_BARE_KEY.sub(rb'\1"\2"', line))
