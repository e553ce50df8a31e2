"""IAGA-2002, the exchange format of magnetic observatories."""

import re

import numpy as np

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.headers import Layout
from magwatch_adapters.samples import TRIAXIAL, Floats

SIGNATURE = re.compile(rb"Format\s+IAGA-?2002|DATE +TIME +DOY\b", re.IGNORECASE)

_ELEMENTS = set("XYZHEDIFGSUVW")
_ORTHOGONAL_SETS = ("XYZ", "HEZ", "UVW", "UVZ")
_FIRST_VALUE = 3
_FILLS = (88888, 99999)


class Iaga2002Parser(DelimitedParser):
    """Gives ``bx by bz`` and ``f`` from whichever elements are reported. Fill values become NaN."""

    _REMARK = re.compile(rb"\n[ \t]*(?:#|DATE|Reported|[A-Z][^\n]*\|)", re.IGNORECASE)
    _reported = ""

    def _read_remark(self, line: str) -> None:
        label, *words = line.upper().replace("|", " ").split() or [""]
        if label == "REPORTED" and words:
            self._reported = words[0]
        elif label == "DATE" and words[:2] == ["TIME", "DOY"]:
            elements = "".join(heading[-1] for heading in words[2:])
            if not set(elements[:3]) <= _ELEMENTS:
                elements = self._reported[: len(elements)]
            values = {element: at for at, element in enumerate(elements, _FIRST_VALUE)}
            self._use(Layout(" ", {"date": 0, "time": 1} | values, width=1 + len(words)))

    def _read_header(self, line: str, remark: bool = False) -> bool:
        return False

    def _missing_header(self, text: str) -> str:
        return "no line starting DATE TIME DOY names the elements before it"

    def _refine(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        if (time := columns.pop("time", None)) is None:
            return {}
        elements = {
            element: np.where(np.isin(np.trunc(np.abs(values)), _FILLS), np.nan, values)
            for element, values in columns.items()
        }
        refined = {"f": np.full(len(time), np.nan)}
        if vector := _vector(elements):
            refined.update(zip(TRIAXIAL, vector, strict=True))
            # G is the total field of the vector instrument less that of the scalar one.
            refined["f"] = np.linalg.norm(vector, axis=0) - elements.get("G", 0.0)
        for scalar in ("F", "S"):
            if scalar in elements:
                refined["f"] = elements[scalar]
        empty = np.isnan(list(refined.values())).all(axis=0)
        self._rejected["fill_value"] += int(empty.sum())
        return {name: column[~empty] for name, column in {"time": time, **refined}.items()}


def _vector(elements: dict[str, Floats]) -> list[Floats] | None:
    """North, east and down. D and I are in minutes of arc."""
    for names in _ORTHOGONAL_SETS:
        if set(names) <= elements.keys():
            return [elements[name] for name in names]
    if {"H", "D", "Z"} <= elements.keys():
        horizontal, down = elements["H"], elements["Z"]
    elif {"D", "I", "F"} <= elements.keys():
        inclination = np.radians(elements["I"] / 60)
        horizontal, down = elements["F"] * np.cos(inclination), elements["F"] * np.sin(inclination)
    else:
        return None
    declination = np.radians(elements["D"] / 60)
    return [horizontal * np.cos(declination), horizontal * np.sin(declination), down]
