"""Every format by name, ready to use."""

from collections.abc import Callable, Sequence
from typing import Any

from magwatch_adapters.formats.corrections import Corrections
from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.gem import GsmReader
from magwatch_adapters.formats.geometrics import PackedG882Parser, read_g882
from magwatch_adapters.formats.honeywell import BinaryHmr2300Parser, read_hmr2300
from magwatch_adapters.formats.iaga2002 import Iaga2002Parser
from magwatch_adapters.formats.json_records import JsonParser
from magwatch_adapters.formats.lines import LineParser
from magwatch_adapters.formats.marine_magnetics import read_seaspy
from magwatch_adapters.formats.martas import MartasParser
from magwatch_adapters.formats.mavlink import MavlinkParser
from magwatch_adapters.formats.nmea import NmeaReader
from magwatch_adapters.formats.parser import MAX_PAYLOAD_BYTES, TOO_LONG, MessageParser, Parser
from magwatch_adapters.formats.pattern import PatternReader
from magwatch_adapters.formats.quspin import Qtfm2Reader, read_qtfm1
from magwatch_adapters.formats.rm3100 import Rm3100Parser
from magwatch_adapters.formats.settings import FormatName, FormatSettings
from magwatch_adapters.formats.shared_wire import SharedWireParser, carries_sentences
from magwatch_adapters.formats.vectornav import read_vn100
from magwatch_adapters.samples import Samples

BINARY_FORMATS = ("g882-bcd", "g882-excess3", "hmr2300-binary", "mavlink")
TIMELESS_FORMATS = ("g882-bcd", "g882-excess3", "qtfm1", "hmr2300", "hmr2300-binary", "vn100")
"""The formats that have no place for a time."""

_LAYOUTS: dict[FormatName, Callable[[FormatSettings], Parser]] = {
    "csv": lambda settings: create_table_parser(DelimitedParser, settings),
    "json": lambda settings: JsonParser(_names(settings)),
    "pattern": lambda settings: LineParser(
        PatternReader(settings.pattern or "", settings.date_order),
        logged="(?P<time>" not in (settings.pattern or ""),
    ),
    "g882": lambda _: LineParser(read_g882),
    "g882-bcd": lambda _: PackedG882Parser(excess3=False),
    "g882-excess3": lambda _: PackedG882Parser(excess3=True),
    "seaspy": lambda _: LineParser(read_seaspy),
    "gsm19": lambda _: LineParser(GsmReader()),
    "gsm90": lambda _: LineParser(GsmReader()),
    "qtfm1": lambda _: LineParser(read_qtfm1),
    "qtfm2": lambda _: LineParser(Qtfm2Reader()),
    "hmr2300": lambda _: LineParser(read_hmr2300),
    "hmr2300-binary": lambda _: BinaryHmr2300Parser(),
    "vn100": lambda _: LineParser(read_vn100),
    "rm3100": lambda settings: Rm3100Parser(find_unit=settings.unit is None),
    "mavlink": lambda settings: MavlinkParser(
        settings.message, settings.sender, raw_unit_given=settings.unit is not None
    ),
    "martas": lambda _: MartasParser(),
    "iaga2002": lambda _: Iaga2002Parser(),
    "nmea": lambda settings: LineParser(NmeaReader(settings.pashr_signs, settings.sender)),
}


class SourceParser:
    """A format with all that its settings ask for: shared navigation, names and corrections."""

    def __init__(self, layout: Parser, settings: FormatSettings, *, clock: bool = False) -> None:
        self._layout = self._wire = layout
        self._binary = settings.format in BINARY_FORMATS
        if not self._binary and settings.format != "nmea":
            self._wire = SharedWireParser(
                layout, NmeaReader(settings.pashr_signs, settings.sender), clock=clock
            )
        self._names = {} if settings.format in ("csv", "json") else _names(settings)
        self._loose = settings.format == "pattern" or 1 in settings.column_map.values()
        self._corrections = Corrections(settings)

    @property
    def problem(self) -> str | None:
        """Why a line could not be read, from a format that can tell."""
        return getattr(self._layout, "problem", None)

    @property
    def senders(self) -> str | None:
        """Who is read and who is passed over, where a link has several senders."""
        return getattr(self._wire, "senders", None)

    def feed(self, data: bytes) -> Samples:
        return self._correct(self._wire.feed(data))

    def finish(self) -> Samples:
        return self._correct(self._wire.finish())

    def feed_messages(self, payloads: Sequence[bytes]) -> Samples:
        """Many messages of whole records, at the cost of one."""
        kept = [payload for payload in payloads if len(payload) <= MAX_PAYLOAD_BYTES]
        stream = b"".join(kept) if self._binary else b"\n".join([*kept, b""])
        if isinstance(self._layout, MessageParser) and not carries_sentences(stream):
            samples = self._layout.feed_messages(kept)
        else:
            samples = self._wire.feed(stream)
        if refused := len(payloads) - len(kept):
            samples = Samples.concatenate([samples, Samples(rejected={TOO_LONG: refused})])
        return self._correct(samples)

    def start_mid_line(self) -> None:
        """Skips the first line, in layouts so loose that its tail would pass for a record."""
        if self._loose and isinstance(self._wire, SharedWireParser):
            self._wire.skip_line()

    def interrupt(self) -> Samples:
        """The link has dropped: refuses the line it cut short, which might look like a record."""
        if isinstance(self._wire, SharedWireParser):
            return self._wire.interrupt()
        return self.finish()

    def _correct(self, samples: Samples) -> Samples:
        if self._names and len(samples):
            taken = self._names.values()
            columns = {name: each for name, each in samples.columns.items() if name not in taken}
            columns |= {ours: samples.column(theirs) for ours, theirs in self._names.items()}
            samples = Samples(columns, samples.rejected)
        return self._corrections.apply(samples)


def create_parser(
    settings: FormatSettings, *, navigation: bool = False, clock: bool = False
) -> SourceParser:
    """With ``navigation``, the source is read for its positions and attitudes alone. With
    ``clock``, the times of NMEA sentences on its wire are passed on."""
    if navigation and settings.format == "mavlink":
        return SourceParser(MavlinkParser(None, settings.sender, navigation=True), settings)
    return SourceParser(_LAYOUTS[settings.format or "csv"](settings), settings, clock=clock)


def _names(settings: FormatSettings) -> dict[str, str]:
    return {ours: str(theirs) for ours, theirs in settings.column_map.items()}


def create_table_parser(
    table: Callable[..., DelimitedParser], settings: FormatSettings, **options: Any
) -> DelimitedParser:
    """A parser of that kind of table, without the corrections."""
    return table(
        settings.column_map,
        settings.delimiter,
        settings.unit,
        decimal=settings.decimal,
        date_order=settings.date_order,
        time_unit=settings.time_unit,
        fill_values=settings.fill_values,
        crs=settings.crs,
        complete=not isinstance(settings.columns, dict),
        **options,
    )
