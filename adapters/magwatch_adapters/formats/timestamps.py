"""The many spellings of a time stamp, as Unix seconds. A stamp that names no zone is UTC."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from magwatch_adapters.samples import Floats

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "hhmmss", "excel"]

DAY_S = 86400.0
CALENDAR = ("year", "month", "day", "hour", "minute", "second")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
_PACKED_CLOCK = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:[.,]\d+)?)"
_ZONE = r"\s*(?P<half>[ap]m)?\s*(?:z|utc?|gmt)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
# Spreadsheets and pandas put such a day before a time that has none.
_NO_DAY = r"(?:1899-12-3[01]|1900-01-01)[t ]"
_SPELLINGS = (
    re.compile(
        rf"(?:{_NO_DAY}|(?P<date>.{{5,32}}?)[t _,]+)?{_CLOCK}{_ZONE}", re.IGNORECASE | re.ASCII
    ),
    re.compile(rf"(?P<date>.{{5,32}}?)[t _]+{_PACKED_CLOCK}{_ZONE}", re.IGNORECASE | re.ASCII),
)
_LONGEST_STAMP = 64
_EXACT_DIGITS = 15
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}
_EXCEL_DAY_OF_1970 = 25569
_EXCEL_DAYS = range(_EXCEL_DAY_OF_1970, 60_000)


class AmbiguousDateError(ValueError):
    """Day, month and year cannot be told apart."""


def parse_time(text: str, date_order: DateOrder | None = None) -> float:
    """Unix seconds of a date and time, or of a number as `unix_seconds` takes it.

    A time of day alone gives seconds since midnight. Raises `ValueError` for anything else, and
    for a date such as 01/02/2024 unless ``date_order`` settles it.
    """
    try:
        number = float(text)
    except ValueError:
        stamp = _match(text.strip())
        seconds = float((stamp["second"] or "0").replace(",", "."))
        if seconds >= 61:
            raise ValueError(f"{text!r} has more seconds than a minute") from None
        return _minute_start(stamp, date_order) + seconds
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is not a time")
    return float(unix_seconds(number))


def parse_date(text: str, date_order: DateOrder | None = None) -> float:
    """Unix seconds at the start of a day. Raises `ValueError` as `parse_time` does."""
    date = _match(text.strip())["date"] if ":" in text else text.strip()
    return _midnight((date or text).removesuffix(".0"), date_order)


def names_day(text: str) -> bool:
    """Whether a written-out stamp has a date. Raises `ValueError` if it is no stamp."""
    return _match(text.strip())["date"] is not None


def unix_seconds(count: float | Floats, unit: TimeUnit | None = None) -> Floats:
    """Seconds from a count of ``unit``. Without one, its size tells s, ms, µs and ns apart."""
    if unit == "hhmmss":
        return np.asarray(count // 10_000 * 3600 + count // 100 % 100 * 60 + count % 100)
    if unit == "excel":
        # A count too small for a date is a time of day, or a day of the year.
        return np.multiply(count - _EXCEL_DAY_OF_1970 * (count > _EXCEL_DAY_OF_1970), DAY_S)
    if unit:
        return np.divide(count, _PER_SECOND[unit])
    thousands = np.searchsorted((1e11, 1e14, 1e17), np.abs(count), side="right")
    return np.asarray(count / 1000.0**thousands)


def of_calendar(parts: Sequence[Floats]) -> Floats:
    """Unix seconds from a column for each part of `CALENDAR`; NaN where they make no date."""
    year, month, day, hour, minute, second = parts
    year = year + np.where(year < 70, 2000, np.where(year < 100, 1900, 0))
    sound = (year > 0) & (year < 1e4) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(sound, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    start = months.astype("datetime64[s]").astype(float)
    return np.where(sound, start + (day - 1) * DAY_S + 3600 * hour + 60 * minute + second, np.nan)


def evident_date_order(text: str) -> DateOrder | None:
    """The order that a date or stamp such as 14/05/2023 proves for its neighbours, if any."""
    try:
        readings = _readings(_match(text.strip())["date"] or "")
    except ValueError:
        readings = _readings(text.strip())
    return next(iter(readings)) if len(readings) == 1 and "ymd" not in readings else None


def parse_time_column(texts: NDArray[np.bytes_], date_order: DateOrder | None) -> Floats:
    """`parse_time` of many written-out stamps, with the calendar consulted once a minute.

    Raises `ValueError` if any stamp is unreadable, if only some have a date, or if one has
    something to teach about the date order.
    """
    width = max(int(np.strings.str_len(texts).max()), 1)
    characters = texts.astype(f"S{width}").view(np.uint8).reshape(-1, width)
    dated = names_day(texts[0].decode("ascii"))
    is_digit = characters - np.uint8(ord("0")) < 10
    if (is_digit == is_digit[0]).all():
        return _parse_aligned(characters, date_order, dated)
    shapes = np.packbits(is_digit, axis=1)
    _, shape = np.unique(shapes.view(f"V{shapes.shape[1]}").ravel(), return_inverse=True)
    seconds = np.empty(len(texts))
    for index in range(shape.max() + 1):
        seconds[shape == index] = _parse_aligned(characters[shape == index], date_order, dated)
    return seconds


def _parse_aligned(
    characters: NDArray[np.uint8], date_order: DateOrder | None, dated: bool
) -> Floats:
    """Stamps whose digits stand in the same places, one row of characters each."""

    def text(row: int) -> str:
        return bytes(characters[row]).rstrip(b"\0").decode("ascii")

    first = text(0)
    indent = len(first) - len(first.lstrip())
    span = range(*_match(first.strip()).span("second"))
    places = [indent + place for place in span if first[indent + place].isdigit()]
    if len(places) > _EXACT_DIGITS:
        raise ValueError("too many decimals")
    digits = characters[:, places] - np.uint8(ord("0"))
    seconds = digits @ 10.0 ** np.arange(len(places))[::-1] / 10.0 ** max(len(places) - 2, 0)
    if seconds.max() >= 61:
        raise ValueError("more seconds than a minute")

    rest = np.delete(characters, places, axis=1)
    starts = np.flatnonzero(np.r_[True, (rest[1:] != rest[:-1]).any(axis=1)])
    minutes = []
    for stamp in (text(row).strip() for row in starts.tolist()):
        match = _match(stamp)
        if range(*match.span("second")) != span or bool(match["date"]) != dated:
            raise ValueError("the stamps are not alike")
        if date_order is None and evident_date_order(stamp):
            raise ValueError("the date order is not settled")
        minutes.append(_minute_start(match, date_order))
    return np.asarray(np.repeat(minutes, np.diff(starts, append=len(characters))) + seconds)


def _match(text: str) -> re.Match[str]:
    if len(text) <= _LONGEST_STAMP:
        for spelling in _SPELLINGS:
            if stamp := spelling.fullmatch(text):
                return stamp
    raise ValueError(f"{text[:_LONGEST_STAMP]!r} is not a time")


def _minute_start(stamp: re.Match[str], date_order: DateOrder | None) -> float:
    date, half, offset = stamp.group("date", "half", "offset")
    hour, minute = int(stamp["hour"]), int(stamp["minute"])
    if hour > (12 if half else 24) or minute > 59:
        raise ValueError(f"{stamp.string!r} is not a time")
    if half:
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    minutes = 60 * hour + minute - (_offset_minutes(offset) if offset else 0)
    return (_midnight(date, date_order) if date else 0.0) + 60.0 * minutes


def _offset_minutes(offset: str) -> int:
    digits = offset[1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    if hours > 14 or minutes > 59:
        raise ValueError(f"{offset!r} is not a time zone")
    return (60 * hours + minutes) * (-1 if offset[0] == "-" else 1)


@lru_cache(maxsize=64)
def _midnight(date: str, date_order: DateOrder | None) -> float:
    if len(date) == 5 and date.isdecimal():
        if date_order is None and int(date) in _EXCEL_DAYS:
            return (int(date) - _EXCEL_DAY_OF_1970) * DAY_S
        date = f"0{date}"  # six digits that were written as a number
    readings = _readings(date)
    if date_order and date_order in readings:
        return readings[date_order]
    if set(readings) == {"ymd"} or (date_order is None and len(set(readings.values())) == 1):
        return next(iter(readings.values()))
    if date_order is None and readings:
        raise AmbiguousDateError(f"the date {date!r} can be read as {' or '.join(readings)}")
    raise ValueError(f"{date!r} is not a date" + (f" in {date_order} order" if date_order else ""))


@lru_cache(maxsize=64)
def _readings(date: str) -> dict[DateOrder, float]:
    """Midnight of each day that the text can mean. A spelling that leaves no doubt is "ymd"."""
    parts = re.findall(r"\d+|[^\W\d]+", date.lower())
    if len(parts) == 4 and parts[0].isalpha():
        del parts[0]  # the day of the week
    if len(parts) == 1 and len(date) == 8:
        parts = [date[:4], date[4:6], date[6:]]
    elif len(parts) == 1 and len(date) == 6:
        parts = [date[:2], date[2:4], date[4:]]
    if len(parts) != 3:
        return {}
    first, second, third = parts
    candidates: dict[DateOrder, tuple[str, str, str]]
    if len(first) == 4 and first.isdigit():
        candidates = {"ymd": (first, second, third)}
    elif first.isalpha():
        candidates = {"ymd": (third, first, second)}
    elif second.isalpha() or f"{first}.{second}" in date:
        candidates = {"ymd": (third, second, first)}
    else:
        candidates = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(third) == len(first) == 2:
            candidates["ymd"] = (first, second, third)
    days = {order: _day_start(*fields) for order, fields in candidates.items()}
    return {order: start for order, start in days.items() if start is not None}


def _day_start(year: str, month: str, day: str) -> float | None:
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        century = {4: 0, 2: 1900 if int(year) >= 70 else 2000}[len(year)]
        return datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp()
    except (KeyError, OverflowError, ValueError):
        return None
