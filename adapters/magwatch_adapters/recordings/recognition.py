"""Which format a file is in, judged by its first bytes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats import geosoft, iaga2002, lemi424, magarrow, magdrone
from magwatch_adapters.formats.corrections import Corrections
from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.nmea import NmeaReader
from magwatch_adapters.formats.parser import Parser
from magwatch_adapters.formats.recognition import recognise
from magwatch_adapters.formats.registry import create_parser, create_table_parser
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.formats.shared_wire import SharedWireParser, carries_sentences
from magwatch_adapters.samples import Samples

HEAD_BYTES = 1 << 15
OWN_FORMAT = "magwatch recording"

_OWN_VERSION = 1
_ROWS_PER_REJECT = 10
_OWN_MARK = re.compile(rb"# magwatch recording (\d{1,9})\s")
_TABLES: dict[str, tuple[re.Pattern[bytes], type[DelimitedParser]]] = {
    "IAGA-2002": (iaga2002.SIGNATURE, iaga2002.Iaga2002Parser),
    "MagArrow": (magarrow.SIGNATURE, magarrow.MagArrowParser),
    "MagDrone": (magdrone.SIGNATURE, magdrone.MagDroneParser),
    "Geosoft XYZ": (geosoft.SIGNATURE, geosoft.GeosoftParser),
}
_CORRECTIONS = {"fill_values", "min_signal", "axis_order", "gain", "offset"}


@dataclass(frozen=True)
class Decoder:
    """A format's parser, with the user's corrections applied to what it gives."""

    format: str
    parser: Parser
    corrections: Corrections | None = None
    table: DelimitedParser | None = None
    """The part of the parser that can explain what it refused."""

    def feed(self, data: bytes) -> Samples:
        return self._corrected(self.parser.feed(data))

    def finish(self) -> Samples:
        return self._corrected(self.parser.finish())

    def _corrected(self, samples: Samples) -> Samples:
        return self.corrections.apply(samples) if self.corrections else samples


def choose_decoder(head: bytes, settings: FormatSettings, overrides: Mapping[str, Any]) -> Decoder:
    """A file that declares its format is taken at its word. Otherwise the format asked for is used
    if it reads anything, and failing that the one that reads the most."""
    if mark := _OWN_MARK.match(head):
        if int(mark[1]) > _OWN_VERSION:
            raise InputError(f"a recording of version {int(mark[1])} needs a newer magwatch")
        # The service made the corrections before it recorded the samples.
        table = DelimitedParser()
        return Decoder(OWN_FORMAT, table, table=table)

    table_settings = _settings_for("csv", settings, overrides)
    for name, (signature, table_type) in _TABLES.items():
        if signature.search(head):
            return _table(name, table_type, table_settings)
    if lemi424.SIGNATURE.search(head):
        return Decoder("LEMI-424", lemi424.Lemi424Parser(), Corrections(table_settings))

    def decoder(name: str) -> Decoder:
        if name != "csv":
            return Decoder(name, create_parser(_settings_for(name, settings, overrides)))
        plain = _table(name, DelimitedParser, table_settings)
        if not carries_sentences(head):
            return plain
        sentences = NmeaReader(settings.pashr_signs)
        return replace(plain, parser=SharedWireParser(plain.parser, sentences))

    def trial(name: str) -> Samples:
        candidate = decoder(name)
        return Samples.concatenate([candidate.feed(head), candidate.finish()])

    asked = overrides.get("format", settings.format)
    if asked not in (None, "iaga2002") and len(trial(asked)):
        return decoder(asked)
    rows = trial("csv")
    doubtful = len(rows) <= _ROWS_PER_REJECT * sum(rows.rejected.values())
    if doubtful and (instrument := recognise(head)) and len(trial(instrument)) >= len(rows):
        return decoder(instrument)
    return decoder("csv")


def _table(name: str, table_type: type[DelimitedParser], settings: FormatSettings) -> Decoder:
    parser = create_table_parser(table_type, settings)
    return Decoder(name, parser, Corrections(settings), parser)


def _settings_for(
    name: str, settings: FormatSettings, overrides: Mapping[str, Any]
) -> FormatSettings:
    """The corrections belong to the sensor; the other keys, to the format they were written for."""
    keys = set(FormatSettings.model_fields)
    if settings.format not in (None, name):
        keys = _CORRECTIONS | ({"unit"} if name in ("csv", "json") else set())
    kept = {key: getattr(settings, key) for key in keys}
    return FormatSettings().model_copy(update={**kept, **overrides, "format": name})
