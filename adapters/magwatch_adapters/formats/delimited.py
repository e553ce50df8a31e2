"""Tables in text: CSV and its kin, with a header line or with the columns given by position."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from magwatch_adapters.formats.corrections import USUAL_FILL_VALUES
from magwatch_adapters.formats.framing import LineFramer
from magwatch_adapters.formats.headers import (
    DELIMITERS,
    AmbiguousHeaderError,
    Layout,
    read_header,
)
from magwatch_adapters.formats.numerals import AmbiguousNumberError, DecimalMark, NumberReader
from magwatch_adapters.formats.parser import MALFORMED, TOO_LONG, Record, tabulate
from magwatch_adapters.formats.rows import Habits, RowReader
from magwatch_adapters.formats.timestamps import AmbiguousDateError, DateOrder, TimeUnit
from magwatch_adapters.samples import Floats, Samples
from magwatch_adapters.text import decode_text
from magwatch_adapters.units import is_field

_FEWEST_FOR_MANY = 24
_NUMERIC_WORD = re.compile(r"[-+.]?\d[-+\d.:/eETZ]*")
_WORD = re.compile(r'[^\s,;|"]+')
_REMEDIES = {
    AmbiguousDateError: "set date_order (--date-order)",
    AmbiguousNumberError: "set decimal (--decimal)",
    AmbiguousHeaderError: "choose one in columns (--column NAME=POSITION)",
}


class DelimitedParser:
    """Finds the header, the delimiter and the spellings of numbers and times from the text.

    ``columns`` maps our names to headings, or to positions counted from 1, which need no header.
    Units in the header are converted unless ``unit`` is given, which the caller then applies.
    A header may come again, or change, at any point.
    """

    _ALIASES: ClassVar[Mapping[str, str]] = {}
    """Our names for a maker's headings."""
    _REMARK: ClassVar[re.Pattern[bytes]] = re.compile(rb"\n[ \t]*[#/]")
    """A line ending, and the start of a line that is no row."""

    def __init__(
        self,
        columns: Mapping[str, str | int] = MappingProxyType({}),
        delimiter: str | None = None,
        unit: str | None = None,
        *,
        decimal: DecimalMark | None = None,
        date_order: DateOrder | None = None,
        time_unit: TimeUnit | None = None,
        fill_values: Sequence[float] = (),
    ) -> None:
        self.problem: str | None = None
        """The place and cause of the first line that could not be used in full."""
        self.ambiguous = False
        """Whether that line came before any row and needs a setting to be read."""
        self._wanted = columns
        self._positions = {name: at - 1 for name, at in columns.items() if isinstance(at, int)}
        self._by_position = len(self._positions) == len(columns) > 0
        self._delimiters = (delimiter,) if delimiter else DELIMITERS
        self._converts_field = unit is None
        self._fill_values = (*USUAL_FILL_VALUES, *fill_values)
        self._habits = Habits(NumberReader(decimal), date_order, time_unit)
        self._framer = LineFramer()
        self._rows: RowReader | None = None
        self._factors: dict[str, float] = {}
        self._former: tuple[RowReader, dict[str, float]] | None = None
        self._proven = False  # a row has been read under the present layout
        self._started = False  # or under any
        self._records: list[Record] = []
        self._blocks: list[Samples] = []
        self._rejected: Counter[str] = Counter()
        self._endings: Counter[bytes] = Counter()
        self._data = self._line = b""

    @property
    def layout(self) -> Layout | None:
        """None until a header is found."""
        return self._rows.layout if self._rows else None

    @property
    def presumes_seconds(self) -> bool:
        """Whether times are small plain numbers, whose unit nothing has stated."""
        return self._habits.presumes_seconds

    def feed(self, data: bytes) -> Samples:
        lines, self._rejected[TOO_LONG] = self._framer.feed(data)
        self._data = data
        self._read(lines)
        for ending in (b"\r", b"\n"):
            self._endings[ending] += data.count(ending)
        self._close_records()
        blocks, self._blocks = self._blocks, []
        rejected, self._rejected = dict(+self._rejected), Counter()
        joined = blocks[0] if len(blocks) == 1 else Samples.concatenate(blocks)
        return Samples(joined.columns, rejected)

    def finish(self) -> Samples:
        return self.feed(b"\n")

    def _read(self, lines: Sequence[bytes]) -> None:
        """Halves a run of lines until the odd ones are among a few, which are read singly."""
        if len(lines) < _FEWEST_FOR_MANY:
            for self._line in lines:
                self._read_line()
        elif not self._read_regular(lines):
            self._read(lines[: len(lines) // 2])
            self._read(lines[len(lines) // 2 :])

    def _read_regular(self, lines: Sequence[bytes]) -> bool:
        if not (self._rows and self._proven):
            return False
        text = b"\n".join(lines)
        if self._REMARK.search(b"\n" + text):
            return False
        try:
            columns = self._rows.read_many(text)
        except ValueError:
            return False
        self._close_records()
        self._add_block(columns)
        return True

    def _read_line(self) -> None:
        raw = self._line
        line = raw.decode() if raw.isascii() else decode_text(raw)
        try:
            if self._REMARK.match(b"\n" + raw.removeprefix(b"\xef\xbb\xbf")):
                self._read_remark(line.strip())
            elif line.strip(' \t,;|"\x1a'):
                self._read_row_or_header(line)
        except ValueError as error:
            remedy = _REMEDIES.get(type(error))
            if remedy or self._was_meant_as_a_row(line):
                self._rejected[MALFORMED] += 1
                self._complain(f"{error}; {remedy}" if remedy else str(error), bool(remedy))

    def _was_meant_as_a_row(self, line: str) -> bool:
        """Titles and the like are not counted as refused."""
        under_header = self.layout is not None and len(self.layout.places) > 1
        return self._proven or _numeric_share(line) > (0 if under_header else 0.5)

    def _read_remark(self, line: str) -> None:
        """Many writers put the header in a comment, but no later comment may unseat it."""
        if not self._proven:
            self._read_header(line.lstrip("#/ \t"))

    def _read_row_or_header(self, line: str) -> None:
        if self._by_position and not self._proven:
            delimiter = next((each for each in self._delimiters if each in line), None)
            self._use(Layout(delimiter or self._delimiters[-1], self._positions))
        try:
            if self._rows is None:
                raise ValueError(self._missing_header())
            self._records.append(self._rows.read_one(line))
            self._proven = self._started = True
        except ValueError:
            if not (self._read_header(line) or self._read_as_before(line)):
                raise

    def _read_as_before(self, line: str) -> bool:
        """Goes back to the last layout if rows still fit it: the new header was stray text."""
        if self._proven or not self._former:
            return False
        self._records.append(self._former[0].read_one(line))
        (self._rows, self._factors), self._proven = self._former, True
        return True

    def _read_header(self, line: str) -> bool:
        """Takes up the layout of a header or a row of units, if ``line`` is one."""
        if self._by_position or _numeric_share(line) > 0.5:
            return False
        current = self.layout
        found = (read_header(line, each, self._wanted, self._ALIASES) for each in self._delimiters)
        layout = max(filter(None, found), key=_merit, default=None)
        if layout and (current is None or self._outranks(layout, current)):
            if not self._started:
                self.problem, self.ambiguous = None, False
            self._use(layout)
        elif current and not self._proven and (layout := current.with_units_row(line)):
            self._use(layout)
        else:
            return False
        return True

    def _outranks(self, layout: Layout, current: Layout) -> bool:
        """A title or a message such as "field lost" can pass for a header, but for a poor one."""
        if not self._proven:
            return _merit(layout) >= _merit(current)
        timed = "time" in layout.places and layout.delimiter != " "
        return timed or layout.places.keys() == current.places.keys()

    def _use(self, layout: Layout) -> None:
        self._close_records()
        if self._rows and self._proven:
            self._former = self._rows, self._factors
        layout = self._adapt(layout)
        # Spreadsheets turn to semicolons where the comma is taken by the decimals.
        self._habits.numbers.presumed = "," if layout.delimiter == ";" else None
        self._rows = RowReader(layout, self._habits, self._complain)
        self._proven = False
        self._factors = {
            name: factor
            for name in layout.places
            if (factor := layout.factor(name)) != 1 and (self._converts_field or not is_field(name))
        }

    def _adapt(self, layout: Layout) -> Layout:
        """For a maker's table: what is known of it beyond its header."""
        return layout

    def _refine(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        """For a maker's table: our columns from its own."""
        return columns

    def _close_records(self) -> None:
        if self._records:
            self._add_block(dict(tabulate(self._records, Counter()).columns))
            self._records = []

    def _add_block(self, columns: dict[str, Floats]) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            for name, factor in self._factors.items():
                # A fill value must stay one, to be recognised.
                columns[name][~np.isin(columns[name], self._fill_values)] *= factor
            self._blocks.append(Samples(self._refine(columns)))

    def _missing_header(self) -> str:
        if self._wanted:
            return (
                f"no header before it has the columns {', '.join(map(str, self._wanted.values()))}"
            )
        return (
            "no header before it names a field column such as f, or bx, by and bz; "
            "name them in columns (--column f=HEADING or --column f=POSITION)"
        )

    def _complain(self, cause: str, ambiguous: bool = False) -> None:
        ambiguous = ambiguous and not self._started
        if self.problem is None or ambiguous > self.ambiguous:
            self.problem, self.ambiguous = f"line {self._line_number()}: {cause}", ambiguous

    def _line_number(self) -> int:
        """Found only when it is needed, since the framer drops blank lines uncounted."""
        start = self._data.replace(b"\r", b"\n").find(b"\n" + self._line + b"\n") + 1
        counts = (self._endings[end] + self._data.count(end, 0, start) for end in (b"\r", b"\n"))
        return max(counts) + 1


def _merit(layout: Layout) -> tuple[int, int]:
    """The most columns, then the fewest cells, so that "f (nT), t" is not cut at its spaces."""
    return len(layout.places), -(layout.width or 0)


def _numeric_share(line: str) -> float:
    words = _WORD.findall(line)
    return sum(bool(_NUMERIC_WORD.fullmatch(word)) for word in words) / max(len(words), 1)
