"""Tables in text: CSV and its kin, with a header line or with the columns given by position."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.cells import label
from magwatch_adapters.formats.corrections import USUAL_FILL_VALUES
from magwatch_adapters.formats.framing import LineFramer
from magwatch_adapters.formats.headers import (
    DELIMITERS,
    GRID,
    AmbiguousHeaderError,
    Guidance,
    Layout,
    read_header,
    split_cells,
)
from magwatch_adapters.formats.numerals import AmbiguousNumberError, DecimalMark, NumberReader
from magwatch_adapters.formats.parser import MALFORMED, TOO_LONG, Record, tabulate
from magwatch_adapters.formats.positions import Positions
from magwatch_adapters.formats.rows import Habits, RowReader
from magwatch_adapters.formats.survey_lines import LINE_ROW, SurveyLines
from magwatch_adapters.formats.timestamps import (
    CALENDAR,
    AmbiguousDateError,
    DateOrder,
    TimeUnit,
    of_calendar,
)
from magwatch_adapters.samples import Floats, Samples
from magwatch_adapters.text import decode_text

_FEWEST_FOR_MANY = 24
_BARE_NUMBERS = b"0123456789+-.,; \t\n"
_NUMERIC_WORD = re.compile(r"[-+.]?\d[-+\d.:/eETZ]*")
_WORD = re.compile(r'[^\s,;|"]+')
_LINE_ROW = re.compile(LINE_ROW.decode(), re.IGNORECASE)
_LONGEST_QUOTE = 400
_REMEDIES = {
    AmbiguousDateError: "set date_order (--date-order)",
    AmbiguousNumberError: "set decimal (--decimal)",
    AmbiguousHeaderError: "choose one in columns (--column NAME=POSITION)",
}


class DelimitedParser:
    """Finds the header, the delimiter and the spellings of numbers and times from the text.

    ``columns`` maps our names to headings, or to positions counted from 1, which need no header.
    Units in the header are converted unless ``unit`` is given, which the caller then applies.
    A header may come again, or change, at any point. Its other columns are read too, unless
    ``columns`` is ``complete``, but for the cells that are ``shunned``. Eastings and northings on
    an unknown grid, and a distance, are given only with ``keeps_grid``.
    """

    _ALIASES: ClassVar[Mapping[str, str]] = {}
    """Our names for a maker's headings."""
    _REMARK: ClassVar[re.Pattern[bytes]] = re.compile(
        rb"\n[ \t]*(?:[#/%]|" + LINE_ROW + b")", re.IGNORECASE
    )
    """A line ending, and the start of a line that is no row."""
    _XYZ_IS_VECTOR: ClassVar[bool] = True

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
        crs: str | None = None,
        complete: bool = False,
        shunned: Collection[int] = (),
        keeps_grid: bool = False,
    ) -> None:
        self.notes: dict[str, None] = {}
        """What has been presumed about the table, each thing once."""
        self.problem: str | None = None
        """The place and cause of the first line that could not be used in full."""
        self.ambiguous = False
        """Whether that line came before any row and needs a setting to be read."""
        self._guidance = Guidance(columns, self._ALIASES, shunned, bool(crs), self._XYZ_IS_VECTOR)
        self._cells = {name: at - 1 for name, at in columns.items() if isinstance(at, int)}
        self._by_position = len(self._cells) == len(columns) > 0
        self._complete, self._keeps_grid = complete, keeps_grid
        self._delimiters = (delimiter,) if delimiter else DELIMITERS
        self._fill_values = (*USUAL_FILL_VALUES, *fill_values)
        self._habits = Habits(NumberReader(decimal), date_order, time_unit, unit is None)
        self._positions = Positions(crs, self.notes.setdefault)
        self._survey_lines = SurveyLines()
        self._line_label: float | None = None
        self._last_text = ""
        self._framer = LineFramer()
        self._rows: RowReader | None = None
        self._former: RowReader | None = None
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

    @property
    def knows_time_unit(self) -> bool:
        """Whether a setting or the header states it."""
        return bool(self._habits.time_unit or (self.layout and self.layout.time_unit))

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
        # Bare numbers hold no remark, and are told several times faster than the pattern runs.
        if text.translate(None, _BARE_NUMBERS) and self._REMARK.search(b"\n" + text):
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
            if _LINE_ROW.match(" ".join(line.replace('"', "").split())):
                self._close_records()
                self._line_label = label(line)
            elif self._REMARK.match(b"\n" + raw.removeprefix(b"\xef\xbb\xbf")):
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
        """Many writers put the header in a comment."""
        self._read_header(line.lstrip("#/% \t"), remark=True)

    def _read_row_or_header(self, line: str) -> None:
        if self._by_position and not self._proven and not self._fits_header(line):
            delimiter = next((each for each in self._delimiters if each in line), None)
            self._use(Layout(delimiter or self._delimiters[-1], self._cells))
        try:
            if self._rows is None:
                raise ValueError(self._missing_header(self._last_text or line))
            self._records.append(self._rows.read_one(line))
            self._proven = self._started = True
        except ValueError as error:
            if not self._read_header(line) and not self._read_as_before(line, error):
                raise

    def _fits_header(self, line: str) -> bool:
        """Whether columns that are given by position have a header, to tell of the others."""
        layout = self.layout
        if not (layout and layout.width):
            return False
        return (
            _numeric_share(line) <= 0.5 or len(split_cells(line, layout.delimiter)) >= layout.width
        )

    def _read_as_before(self, line: str, error: ValueError) -> bool:
        """Goes back to the other layout if the row fits it: this header was stray text."""
        if self._proven or not self._former or type(error) in _REMEDIES:
            return False
        try:
            self._records.append(self._former.read_one(line))
        except ValueError:
            return False
        self._rows, self._proven, self._started = self._former, True, True
        return True

    def _read_header(self, line: str, remark: bool = False) -> bool:
        """Takes up the layout of a header or a row of units, if ``line`` is one."""
        if self._complete or _numeric_share(line) > 0.5:
            return False
        if len(_WORD.findall(line)) > 1:
            self._last_text = line
        current, layout = self.layout, self._best_layout(line)
        if layout and (current is None or self._outranks(layout, current, remark)):
            if layout.dispute:
                raise AmbiguousHeaderError(layout.dispute)
            if not self._started:
                self.problem, self.ambiguous = None, False
            self._use(layout)
        elif current and not self._proven and (with_units := current.with_units_row(line)):
            self._use(with_units)
        elif layout and not (self._started or remark or layout.dispute):
            # A wordy title can outrank a plain header. The first row shows which is which.
            self._former = RowReader(self._adapt(layout), self._habits, self._complain)
            return not self._by_position
        else:
            return False
        return True

    def _best_layout(self, line: str) -> Layout | None:
        """Spaces part the headings only where nothing else does."""
        found = [read_header(line, each, self._guidance) for each in self._delimiters]
        layouts = [layout for layout in found if layout]
        if self._by_position:
            layouts = [
                each for each in layouts if len(each.places) > len(self._cells) or each.units
            ]
        parted = [each for each in layouts if each.delimiter != " " and len(each.headings) > 1]
        return max(parted or layouts, key=_merit, default=None)

    def _outranks(self, layout: Layout, current: Layout, remark: bool) -> bool:
        """A title or a message such as "field lost" can pass for a header, but for a poor one."""
        if not self._proven:
            return _merit(layout) >= _merit(current) or not current.headings
        timed = "time" in layout.places and layout.delimiter != " "
        if remark:
            return timed and layout.delimiter == current.delimiter and len(layout.places) > 2
        return timed or layout.places.keys() == current.places.keys()

    def _use(self, layout: Layout) -> None:
        self._close_records()
        if self._rows and self._proven:
            self._former = self._rows
        layout = self._adapt(layout)
        # Spreadsheets turn to semicolons where the comma is taken by the decimals.
        self._habits.numbers.presumed = "," if layout.delimiter == ";" else None
        self._rows = RowReader(layout, self._habits, self._complain)
        self._proven = False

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
        assert self._rows
        with np.errstate(over="ignore", invalid="ignore"):
            for name, factor in self._rows.factors.items():
                if factor not in (None, 1):
                    # A fill value must stay one, to be recognised.
                    columns[name][~np.isin(columns[name], self._fill_values)] *= factor
            if columns.keys() >= {*CALENDAR}:
                columns["time"] = of_calendar([columns.pop(part) for part in CALENDAR])
            if "line" in columns:
                columns["line"] = self._survey_lines(columns["line"])
            elif self._line_label is not None:
                columns["line"] = np.full(len(Samples(columns)), float(self._line_label))
            columns = self._refine(columns)
            try:
                self._positions.convert(columns, self._rows.layout)
            except InputError as error:
                self.problem, self.ambiguous = str(error), True
        for name in () if self._keeps_grid else (*GRID, "distance"):
            columns.pop(name, None)
        self._blocks.append(Samples(columns))

    def _missing_header(self, text: str) -> str:
        found = f" (found {text[:_LONGEST_QUOTE]!r})"
        if wanted := self._guidance.wanted.values():
            return f"no header before it has the columns {', '.join(map(str, wanted))}{found}"
        return (
            f"no header before it names a field column such as f, or bx, by and bz{found}; "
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
