"""Reads published points of Pd against SNR."""

import csv
import math
from pathlib import Path

from magwatch.lab.evaluation.paper import RECEIVERS, Published
from magwatch_adapters.errors import InputError
from magwatch_adapters.text import decode_text


def read_published(path: Path) -> Published:
    """From a CSV with the columns pfa, snr_db and cone, and optionally the other receivers."""
    try:
        text = decode_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    table = csv.DictReader(text.lower().splitlines(), skipinitialspace=True, restval="")
    points = {}
    try:
        names = table.fieldnames or ()
        if missing := [name for name in ("pfa", "snr_db", "cone") if name not in names]:
            raise ValueError(f"no column {', '.join(missing)}")
        for row in table:
            pfa, snr_db = float(row["pfa"]), float(row["snr_db"])
            found = {name: float(row[name]) for name in RECEIVERS if name in names}
            if not (1e-12 <= pfa < 1 and abs(snr_db) < 100 and math.isfinite(sum(found.values()))):
                raise ValueError("pfa, snr_db or a probability is out of range")
            points[pfa, snr_db] = found
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {table.line_num}: {error}") from None
    if not points:
        raise InputError(f"{path}: no rows below the header")
    return points
