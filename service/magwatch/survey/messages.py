"""What a survey says: its contacts, the fit over each pass, and what the operator has seen."""

import re
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from magwatch.messages import Position, Time
from magwatch_adapters.errors import InputError

MAX_LABEL = 80
MAX_NOTE = 2000
"""In characters."""

Shape = Literal["point", "extended", "linear"]

_NOT_TEXT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""What XML or UTF-8 cannot hold, or a terminal would obey."""


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, serialize_by_alias=True)


class Contact(_Message):
    """One object, however many passes and sensors saw it. Unknown values are null."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: str
    revision: int
    """A higher one replaces a lower."""
    number: int
    """A short name for people: contacts are counted from 1 as they appear."""
    shape: Shape
    position: Position
    error_m: float
    """The radius that holds the object 95 times in 100."""
    located: bool
    """False while the side is unknown: position is then the sensor's, and error_m spans both."""
    below_m: float | None = None
    """Below the sensor."""
    moment_am2: float | None = None
    peak_nt: float | None = None
    """Of its strongest pass."""
    fit: float | None = None
    """The share of the anomaly on all its lines that one dipole explains, from 0 to 1."""
    alarms: list[str]
    """The ids of its passes, oldest first."""
    first_time: Time
    last_time: Time
    path: list[Position] | None = None
    """Of a linear contact: where the lines crossed it, from one end to the other."""
    lag_m: float | None = None
    """How far the sensor trailed its stated position, where opposite lines show that it did."""
    caution: str | None = None
    """Why the estimates may be off, or what was allowed for."""
    merged_into: str | None = None
    """Set when it proves to be another contact."""
    label: str | None = None
    note: str | None = None
    """The operator's."""

    def annotated(self, label: str | None = None, note: str | None = None) -> Self:
        """The next revision. None leaves a text as it is, and an empty text removes it."""
        changes: dict[str, object] = {"revision": self.revision + 1}
        if label is not None:
            changes["label"] = " ".join(_checked("label", label, MAX_LABEL).split()) or None
        if note is not None:
            changes["note"] = _checked("note", note, MAX_NOTE).strip() or None
        return self.model_copy(update=changes)


class Profile(_Message):
    """One line past a contact: the total field less its background, and the joint fit."""

    alarm: str | None
    """The id of the line's pass; null if the line raised no alarm."""
    sensor: str
    time: Time
    """Of the closest approach."""
    along_m: list[float]
    """From the closest approach."""
    data_nt: list[float]
    fitted_nt: list[float]


class Acknowledgement(_Message):
    """The operator has seen an alarm."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: str
    """The alarm's."""
    sensor: str
    time: Time
    """By the host's clock."""


def _checked(name: str, text: str, most: int) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if len(text) > most:
        raise InputError(f"a {name} may have {most} characters, and this one has {len(text)}")
    if found := _NOT_TEXT.search(text):
        raise InputError(f"a {name} must be plain text, and this one holds U+{ord(found[0]):04X}")
    return text
