"""Geosoft XYZ: a table in survey lines, with its header in a comment and * for no value."""

import re

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.survey_lines import LINE_ROW

SIGNATURE = re.compile(rb"(?s)^\s*/.*?[\r\n][ \t]*(?://Date|" + LINE_ROW + b")", re.IGNORECASE)
_DATE = re.compile(r"//\s*Date[\s,;]+(.+?)[\s,;]*", re.IGNORECASE)


class GeosoftParser(DelimitedParser):
    """A ``//Date`` line dates the times of day below it."""

    _XYZ_IS_VECTOR = False

    def _read_remark(self, line: str) -> None:
        if date := _DATE.fullmatch(line):
            self._habits.midnight_s = self._habits.read_date(date[1])
        else:
            super()._read_remark(line)
