"""What a benchmark returns: figures against their targets, and the notes that explain them."""

import platform
from contextlib import suppress
from importlib.metadata import version
from os import cpu_count
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, computed_field


class BenchError(Exception):
    """A figure could not be measured, or would mean nothing."""


class Figure(BaseModel):
    """One line of the table. Without ``at_least`` or ``at_most`` it has no target."""

    name: str
    measure: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def met(self) -> bool | None:
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most

    def cells(self) -> list[str]:
        sign, limit = ("≤", self.at_most) if self.at_least is None else ("≥", self.at_least)
        target = "" if limit is None else f"{sign} {limit:g} {self.unit}"
        met = {True: "yes", False: "**no**", None: ""}[self.met]
        return [self.measure, f"{brief(self.value)} {self.unit}", target, met, self.note]


class Results(BaseModel):
    """One run of the benchmarks."""

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    schema_version: Literal[1] = Field(default=1, alias="schema")
    machine: str
    quick: bool
    figures: list[Figure]
    failures: dict[str, str] = {}
    """Why each of these benchmarks gave no figures."""

    def markdown(self) -> str:
        header = ["Measure", "Measured", "Target", "Met", "Notes"]
        lines = [header, ["---"] * len(header), *(figure.cells() for figure in self.figures)]
        caveat = " A quick run: too short to hold against the targets." if self.quick else ""
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"{self.machine}.{caveat}\n\n{table}"


def brief(value: float) -> str:
    """Three significant digits, or all those before the point."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def describe_machine() -> str:
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        model = next(line for line in lines if line.startswith(("model name", "Model")))
        processor = f"{model.partition(':')[2].strip()} ({processor})"
    return (
        f"{processor}, {cpu_count()} cores; Python {platform.python_version()},"
        f" NumPy {version('numpy')}, SciPy {version('scipy')}"
    )
