"""Which format a file is in, judged by its first bytes."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import Any, Literal

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats import (
    aseg,
    gem_dump,
    geosoft,
    iaga2002,
    lemi424,
    magarrow,
    magdrone,
    marine_magnetics,
    stn,
)
from magwatch_adapters.formats.corrections import Corrections
from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.nmea import NmeaReader
from magwatch_adapters.formats.parser import Parser
from magwatch_adapters.formats.recognition import recognise
from magwatch_adapters.formats.registry import create_parser, create_table_parser
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.formats.shared_wire import SharedWireParser, carries_sentences
from magwatch_adapters.recordings.choices import Choice, explain, falls, settle
from magwatch_adapters.samples import Samples

FileFormat = Literal[
    "aseg-gdf2", "bob", "geosoft", "lemi424", "magarrow", "magdrone", "sealink", "stn", "workbook"
]
"""The formats that only a file can have."""

SAMPLE_BYTES = 1 << 18
OWN_FORMAT = "magwatch recording"

_HEAD_BYTES = 1 << 15
_OWN_VERSION = 1
_ROWS_PER_REJECT = 10
_OWN_MARK = re.compile(rb"# magwatch recording (\d{1,9})\s")
_TABLES: dict[str, tuple[str, re.Pattern[bytes], type[DelimitedParser]]] = {
    "iaga2002": ("IAGA-2002", iaga2002.SIGNATURE, iaga2002.Iaga2002Parser),
    "magarrow": ("MagArrow", magarrow.SIGNATURE, magarrow.MagArrowParser),
    "magdrone": ("MagDrone", magdrone.SIGNATURE, magdrone.MagDroneParser),
    "bob": ("BOB", marine_magnetics.BOB_SIGNATURE, marine_magnetics.TowfishParser),
    "sealink": ("SeaLINK", marine_magnetics.SEALINK_SIGNATURE, marine_magnetics.TowfishParser),
    "gsm19": ("gsm19", gem_dump.SIGNATURE, gem_dump.GemDumpParser),
    "geosoft": ("Geosoft XYZ", geosoft.SIGNATURE, geosoft.GeosoftParser),
}
_GEM_TITLE = re.compile(rb"Gem\W+Systems\W+GSM", re.IGNORECASE)
_CORRECTIONS = {"fill_values", "min_signal", "axis_order", "gain", "offset", "sender"}


@dataclass(frozen=True)
class Decoder:
    """A format's parser, with the user's corrections applied to what it gives."""

    format: str
    parser: Parser
    corrections: Corrections | None = None
    table: DelimitedParser | None = None
    """The part of the parser that can explain what it refused."""
    choice: Choice = field(default_factory=Choice)
    reversed_from: int | None = None
    """Where the rows start, in a file that lists the newest first."""

    def feed(self, data: bytes) -> Samples:
        return self._corrected(self.parser.feed(data))

    def finish(self) -> Samples:
        return self._corrected(self.parser.finish())

    def notes(self) -> Iterator[str]:
        """What has been chosen and presumed so far."""
        if self.table and self.table.layout and self.format != OWN_FORMAT:
            yield from explain(self.table.layout, self.choice)
            yield from self.table.notes

    def _corrected(self, samples: Samples) -> Samples:
        return self.corrections.apply(samples) if self.corrections else samples


def choose_decoder(
    sample: bytes,
    settings: FormatSettings,
    overrides: Mapping[str, Any],
    definition: Callable[[], list[aseg.Field] | None],
) -> Decoder:
    """The format in ``overrides``, if there is one. Otherwise a file that declares its format is
    taken at its word, then the format of ``settings`` is used if it reads anything, and failing
    that the one that reads the most. ``definition`` gives the fields of a ``.dfn`` beside the file.
    """
    head, forced = sample[:_HEAD_BYTES], overrides.get("format")
    if forced in (None, "csv") and (mark := _OWN_MARK.match(head)):
        if int(mark[1]) > _OWN_VERSION:
            raise InputError(f"a recording of version {int(mark[1])} needs a newer magwatch")
        # The service made the corrections before it recorded the samples.
        table = DelimitedParser()
        return Decoder(OWN_FORMAT, table, table=table)

    as_table = _settings_for("csv", settings, overrides)
    if forced in (None, "aseg-gdf2") and (fields := definition()):
        return _table("ASEG-GDF2", partial(aseg.AsegParser, fields), as_table, sample)
    name = forced or _declared(head) or _likeliest(head, settings, overrides)
    if name == "aseg-gdf2":
        raise InputError("ASEG-GDF2 needs a .dfn file of the same name beside it")
    if name in _TABLES and (name != "gsm19" or gem_dump.SIGNATURE.search(head)):
        title, _, table_type = _TABLES[name]
        return _table(title, table_type, as_table, sample)
    if name == "lemi424":
        return Decoder("LEMI-424", lemi424.Lemi424Parser(), Corrections(as_table))
    if name == "stn":
        parser, start = stn.StnParser(as_table.date_order), 0 if falls(stn.times(head)) else None
        return Decoder("Geometrics STN", parser, Corrections(as_table), reversed_from=start)
    if name != "csv":
        return Decoder(name, create_parser(_settings_for(name, settings, overrides), clock=True))
    return _sharing_wire(_table(name, DelimitedParser, as_table, sample), as_table, sample)


def _declared(head: bytes) -> str | None:
    if _GEM_TITLE.search(head):
        return "gsm19"
    signatures = {name: signature for name, (_, signature, _) in _TABLES.items()}
    signatures["lemi424"] = lemi424.SIGNATURE
    name = next((name for name, signature in signatures.items() if signature.search(head)), None)
    return name or ("stn" if stn.recognises(head) else None)


def _likeliest(head: bytes, settings: FormatSettings, overrides: Mapping[str, Any]) -> str:
    def trial(name: str) -> Samples:
        parser = create_parser(_settings_for(name, settings, overrides))
        return Samples.concatenate([parser.feed(head), parser.finish()])

    if settings.format not in (None, "iaga2002") and len(trial(settings.format)):
        return settings.format
    rows = trial("csv")
    doubtful = len(rows) <= _ROWS_PER_REJECT * sum(rows.rejected.values())
    if doubtful and (instrument := recognise(head)) and len(trial(instrument)) >= len(rows):
        return instrument
    return "csv"


def _table(
    name: str, table_type: Callable[..., DelimitedParser], settings: FormatSettings, sample: bytes
) -> Decoder:
    def make(choice: Choice) -> DelimitedParser:
        settled = settings.model_copy(update=choice.keys)
        return create_table_parser(table_type, settled, shunned=choice.shunned, keeps_grid=True)

    choice = settle(make, sample, packs_clock=name == "ASEG-GDF2")
    parser = make(choice)
    start = _first_row(make(choice), sample) if choice.newest_first else None
    return Decoder(name, parser, Corrections(settings), parser, choice, start)


def _first_row(parser: DelimitedParser, sample: bytes) -> int:
    header = takewhile(lambda line: not len(parser.feed(line)), sample.splitlines(keepends=True))
    return sum(map(len, header))


def _sharing_wire(plain: Decoder, settings: FormatSettings, sample: bytes) -> Decoder:
    if not carries_sentences(sample):
        return plain
    sentences = NmeaReader(settings.pashr_signs, settings.sender)
    return replace(plain, parser=SharedWireParser(plain.parser, sentences, clock=True))


def _settings_for(
    name: str, settings: FormatSettings, overrides: Mapping[str, Any]
) -> FormatSettings:
    """The corrections belong to the sensor; the other keys, to the format they were written for."""
    keys = set(FormatSettings.model_fields)
    if settings.format not in (None, name):
        keys = _CORRECTIONS | ({"unit"} if name in ("csv", "json") else set())
    kept = {key: getattr(settings, key) for key in keys}
    return FormatSettings().model_copy(update={**kept, **overrides, "format": name})
