"""What the commands that list a service's storage share."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

place_argument = click.argument(
    "place", metavar="CONFIG", type=click.Path(exists=True, path_type=Path)
)


def since_option(what: str) -> Callable[[Any], Any]:
    words = f"{what} from this ISO 8601 date or time on; UTC unless it says otherwise."
    return click.option("--since", metavar="TIME", type=moment, help=words)


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip() + "\n"


def moment(text: str) -> datetime:
    """An ISO 8601 date or time, in UTC unless it says otherwise."""
    given = datetime.fromisoformat(text)
    return given if given.tzinfo else given.replace(tzinfo=UTC)
