"""How to read an instrument's bytes, and how to turn its numbers into ours."""

import re
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from magwatch_adapters.formats.positions import to_wgs84
from magwatch_adapters.formats.timestamps import DateOrder, TimeUnit

FormatName = Literal[
    "csv",
    "json",
    "pattern",
    "g882",
    "g882-bcd",
    "g882-excess3",
    "seaspy",
    "gsm19",
    "gsm90",
    "qtfm1",
    "qtfm2",
    "hmr2300",
    "hmr2300-binary",
    "vn100",
    "rm3100",
    "mavlink",
    "martas",
    "iaga2002",
    "nmea",
]
Unit = Literal["nT", "pT", "uT", "µT", "mT", "T", "gauss", "mgauss"]
SignedAxis = Literal["x", "y", "z", "-x", "-y", "-z"]
MavlinkMessage = Literal["SCALED_IMU", "SCALED_IMU2", "SCALED_IMU3", "HIGHRES_IMU", "RAW_IMU"]

_FORMATS_WITH_ANY_UNIT = ("csv", "json", "pattern", "rm3100", None)
_FORMATS_WITH_KEY = {
    "delimiter": ("csv", None),
    "decimal": ("csv", None),
    "date_order": ("csv", "pattern", None),
    "time_unit": ("csv", None),
    "crs": ("csv", None),
    "pattern": ("pattern",),
    "message": ("mavlink",),
}


class StrictModel(BaseModel):
    """A table of the config: immutable, and an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        defer_build=True,  # Most runs use few of the tables.
    )


class FormatSettings(StrictModel):
    """A format, and the corrections applied to it in the order of these keys."""

    format: FormatName | None = None
    """The layout of the bytes."""
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    """For csv. Found from the data if left out."""
    decimal: Literal[".", ","] | None = None
    """For csv: settles a cell such as 52,267."""
    date_order: DateOrder | None = None
    """For csv and pattern: settles a date such as 01/02/2024."""
    time_unit: TimeUnit | None = None
    """For csv: the unit of a time column of plain numbers."""
    crs: str | None = None
    """For csv: the coordinate system of eastings and northings, such as "EPSG:32630"."""
    pattern: str | None = None
    """For pattern: a regular expression whose named groups are the columns."""
    message: MavlinkMessage | None = None
    """For mavlink: the message that carries the field. Default: the first compass's."""
    sender: str | None = Field(default=None, pattern=r"^[\w.:/-]+$", max_length=64)
    """Whom to listen to where several share a link: for mavlink a system, or a system and
    component such as 1/191; for NMEA a talker such as GN; for UDP a host."""
    pashr_signs: tuple[Literal[1, -1], Literal[1, -1]] | None = None
    """Make PASHR's roll positive to starboard and its pitch positive nose up. Unset, only its
    heading is used, since makers disagree."""
    columns: dict[str, str | Annotated[int, Field(ge=1)]] | tuple[str, ...] = {}
    """Our column names with the instrument's name for each. For csv also positions, counted from
    1, or a list that names every cell of a line, with "" for those to skip."""
    fill_values: tuple[float, ...] = ()
    """Field readings that mean "no reading", as the instrument sends them."""
    min_signal: float | None = None
    """Readings are refused while the signal column is below this."""
    unit: Unit | None = None
    """The unit of the field, where the format does not fix it. Default nT."""
    axis_order: tuple[SignedAxis, SignedAxis, SignedAxis] | None = None
    """The instrument's axes that point forward, to starboard and down."""
    gain: float | dict[str, float] = {}
    """A factor for every field column, or one for each named column."""
    offset: float | dict[str, float] = {}
    """Added after the gain: nT for every field column, or a value for each named column."""

    @property
    def column_map(self) -> dict[str, str | int]:
        """``columns`` as a table, with a list turned into positions."""
        if isinstance(self.columns, dict):
            return self.columns
        return {name: position for position, name in enumerate(self.columns, 1) if name}

    @field_validator("crs")
    @classmethod
    def _check_crs(cls, crs: str | None) -> str | None:
        if crs is not None:
            to_wgs84(crs)
        return crs

    @field_validator("pattern")
    @classmethod
    def _check_pattern(cls, pattern: str | None) -> str | None:
        if pattern is not None:
            try:
                groups = re.compile(pattern.encode()).groupindex
            except re.error as error:
                raise ValueError(f"not a regular expression: {error}") from None
            if not groups:
                raise ValueError(r"name each column with a group, such as (?P<f>[\d.]+)")
        return pattern

    @model_validator(mode="after")
    def _check_keys_suit_format(self) -> Self:
        for key, formats in _FORMATS_WITH_KEY.items():
            if getattr(self, key) is not None and self.format not in formats:
                raise ValueError(f'{key} needs format = "{formats[0]}"')
        if self.format == "pattern" and self.pattern is None:
            raise ValueError('format "pattern" needs a pattern')
        any_unit = self.format in _FORMATS_WITH_ANY_UNIT or self.message == "RAW_IMU"
        if self.unit is not None and not any_unit:
            raise ValueError(f"format {self.format} fixes its own unit; use gain to rescale it")
        positions = any(isinstance(place, int) for place in self.column_map.values())
        if positions and self.format not in ("csv", None):
            raise ValueError('columns can be given by position only with format = "csv"')
        if self.axis_order and len({axis[-1] for axis in self.axis_order}) < 3:
            raise ValueError("axis_order must use each of x, y and z once")
        if 0 in (self.gain.values() if isinstance(self.gain, dict) else [self.gain]):
            raise ValueError("a gain of 0 would erase the readings")
        return self
