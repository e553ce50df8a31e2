"""What an experiment returns: a table to read or parse, and the curves behind it."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field
from tqdm import tqdm

Step = TypeVar("Step")
Cell = str | int | float | None
Row = dict[str, Cell]


class Panel(BaseModel):
    """One set of axes: named curves over ``x``, or histograms with their bins centred there."""

    title: str
    x_label: str
    y_label: str
    x: list[float]
    curves: dict[str, list[float]]
    log_x: bool = False
    histogram: bool = False


class Report(BaseModel):
    """None in a row means that the figure could not be measured."""

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    schema_version: Literal[1] = Field(default=1, alias="schema")
    title: str
    rows: list[Row]
    summary: Row = {}
    panels: list[Panel] = []

    def text(self) -> str:
        """The title, the rows as an aligned Markdown table, and the summary."""
        names = list(dict.fromkeys(name for row in self.rows for name in row))
        columns = [_column(name, [row.get(name) for row in self.rows]) for name in names]
        table = ["| " + " | ".join(line) + " |" for line in zip_longest(*columns)]
        summary = "\n".join(f"{name}: {_text(value)}" for name, value in self.summary.items())
        return "\n\n".join(filter(None, [self.title, "\n".join(table), summary]))


def progress(steps: Iterable[Step], label: str, total: int | None = None) -> Iterable[Step]:
    """The steps, behind a progress bar if standard error is a terminal."""
    return tqdm(steps, desc=label, total=total, leave=False, disable=None)


def _column(name: str, cells: Sequence[Cell]) -> list[str]:
    texts = [name, *map(_text, cells)]
    width = max(map(len, texts))
    align = str.ljust if any(isinstance(cell, str) for cell in cells) else str.rjust
    return [align(text, width) for text in (name, "-" * width, *texts[1:])]


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return (
            f"{cell:.0f}"
            if abs(cell) >= 1000
            else f"{cell:.4g}"
            if abs(cell) >= 10
            else f"{cell:.3g}"
        )
    return "-" if cell is None else str(cell)
