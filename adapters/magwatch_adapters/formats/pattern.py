"""Lines of any layout, read with a regular expression from the config."""

import re

from magwatch_adapters.formats.lines import find
from magwatch_adapters.formats.parser import Record
from magwatch_adapters.formats.timestamps import DateOrder, parse_time

_CLOCK_ALONE = re.compile(r"\d\d?:\d\d:[\d.,]+")


class PatternReader:
    """Each named group is a column. A ``date`` group is joined to the ``time`` group."""

    def __init__(self, pattern: str, date_order: DateOrder | None) -> None:
        self._date_order = date_order
        self._layout = re.compile(pattern.encode())

    def __call__(self, line: bytes) -> Record:
        groups = find(self._layout, line).groupdict()
        cells = {name: cell.decode().strip() for name, cell in groups.items() if cell}
        stamp = f"{cells.pop('date', '')} {cells.pop('time', '')}".strip()
        record = {name: float(cell.replace(",", ".")) for name, cell in cells.items()}
        if stamp:
            clock = "time_of_day" if _CLOCK_ALONE.fullmatch(stamp) else "time"
            record[clock] = parse_time(stamp, self._date_order)
        return record
