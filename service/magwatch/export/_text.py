"""The framing that several exports share."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def table(columns: Sequence[str], records: Iterable[Mapping[str, object]]) -> Iterator[str]:
    """CSV with a header. Unknown values are empty, and no text can become a formula."""
    yield _row(columns)
    for record in records:
        yield _row(_never_a_formula(record[name]) for name in columns)


def feature_collection(features: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """GeoJSON, by RFC 7946."""
    yield '{"type": "FeatureCollection", "features": ['
    for index, feature in enumerate(features):
        text = json.dumps({"type": "Feature", **feature}, ensure_ascii=False)
        yield (",\n" if index else "\n") + text
    yield "\n]}\n"


def _never_a_formula(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _row(cells: Iterable[object]) -> str:
    row = io.StringIO()
    csv.writer(row).writerow(cells)
    return row.getvalue().removesuffix("\r\n") + "\n"
