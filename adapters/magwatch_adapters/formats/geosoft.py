"""Geosoft XYZ: a table in survey lines, with its header in a comment and * for no value."""

import re

from magwatch_adapters.formats.delimited import DelimitedParser

_SURVEY_LINE = rb"(?:Line|Tie|Base|Test|Trend|Special|Random)[ \t]+[\w.:-]+[ \t]*(?:[\r\n]|$)"
SIGNATURE = re.compile(rb"(?s)^\s*/.*?[\r\n][ \t]*(?://Date|" + _SURVEY_LINE + b")", re.IGNORECASE)
_DATE = re.compile(r"//\s*Date\s+(.+)", re.IGNORECASE)


class GeosoftParser(DelimitedParser):
    """A ``//Date`` line dates the times of day below it."""

    _REMARK = re.compile(rb"\n[ \t]*(?:[#/]|" + _SURVEY_LINE + b")", re.IGNORECASE)

    def _read_remark(self, line: str) -> None:
        if date := _DATE.fullmatch(line):
            self._habits.midnight_s = self._habits.read_date(date[1])
        elif line.startswith(("/", "#")):
            # X and Y are coordinates, so that X, Y and Z are no vector.
            super()._read_remark(re.sub(r"(?i)(?<![\w.])X(?![\w.])", "easting", line))
