"""Alarms, contacts and coverage in the formats that spreadsheets, maps and plotters read.

Each writer yields its text piece by piece.
"""

from magwatch.export.alarms import EXPORTS, as_csv, as_geojson, as_json_lines

__all__ = ["EXPORTS", "as_csv", "as_geojson", "as_json_lines"]
