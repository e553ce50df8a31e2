from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from magwatch_adapters.formats.timestamps import (
    AmbiguousDateError,
    parse_time,
    parse_time_column,
    unix_seconds,
)

MOMENT_S = datetime(2023, 5, 14, 22, 25, 15, 500_000, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "2023-05-14T22:25:15.5Z",
        "2023-05-14 22:25:15,500",
        "2023-05-14 22:25:15.500000000 UTC",
        "2023-05-15T03:55:15.5+05:30",
        "2023-05-14T17:25:15.5-0500",
        "2023-05-15 00:25:15.5+02",
        "20230514T222515.5Z",
        "2023/05/14 22:25:15.5",
        "14.05.2023 22:25:15.5",
        "14.5.23 22:25:15.5",
        "14/05/2023, 22:25:15.5",
        "5/14/2023 10:25:15.5 PM",
        "5/14/23 22:25:15.5",
        "14 May 2023 22:25:15.5",
        "14-MAY-23 22:25:15.5",
        "Sun, May 14, 2023 22:25:15.5 GMT",
        " 1684103115.5 ",
        "1684103115500",
        "1684103115500000",
        "1684103115500000000",
    ],
)
def test_each_spelling_gives_the_same_moment(text):
    assert parse_time(text) == MOMENT_S


@pytest.mark.parametrize(
    "text",
    ["", "nan", "25:15.6", "2023-02-30 10:00:00", "2023-05-14T10:61:00", "13:00 PM", "2023-05-14"],
)
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match="is not a"):
        parse_time(text)


def test_a_date_with_two_readings_needs_an_order():
    with pytest.raises(AmbiguousDateError):
        parse_time("01/02/2024 00:00")
    assert parse_time("01/02/2024 00:00", "dmy") == parse_time("2024-02-01 00:00")
    assert parse_time("01/02/2024 00:00", "mdy") == parse_time("2024-01-02 00:00")


def test_twelve_in_the_morning_is_midnight():
    assert [parse_time("12:00:01 AM"), parse_time("12:00:01 PM")] == [1, 43201]


@pytest.mark.parametrize(
    ("count", "unit", "seconds"),
    [
        (1500, "ms", 1.5),
        (1.5, "h", 5400),
        (115014.5, "hhmmss", 42614.5),
        (25570.5, "excel", 129600),
    ],
)
def test_a_count_is_scaled_by_its_unit(count, unit, seconds):
    assert unix_seconds(count, unit) == pytest.approx(seconds)


@given(
    start=st.datetimes(datetime(1971, 1, 1), datetime(2100, 1, 1), timezones=st.just(UTC)),  # noqa: DTZ001
    step_ms=st.sampled_from([1, 250, 7_000, 86_400_500]),
    offset_min=st.sampled_from([0, -300, 330]),
)
def test_a_column_of_stamps_agrees_with_the_standard_library(start, step_ms, offset_min):
    start = start.replace(microsecond=0).astimezone(timezone(timedelta(minutes=offset_min)))
    moments = [start + timedelta(milliseconds=step_ms * row) for row in range(40)]
    texts = np.array([moment.isoformat() for moment in moments], dtype="S")
    assert parse_time_column(texts, None).tolist() == [moment.timestamp() for moment in moments]
