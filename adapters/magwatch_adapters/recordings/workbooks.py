"""Excel and OpenDocument workbooks: each sheet as the text of a table."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, time, timedelta
from itertools import islice

from magwatch_adapters.errors import InputError

_ZIP = b"PK\x03\x04"
MAGIC = (_ZIP, b"\xd0\xcf\x11\xe0")

_MOST_BYTES = 1 << 28
_MOST_UNPACKED_BYTES = 1 << 30
_MOST_CELLS = 30_000_000
_ROWS_AT_ONCE = 4096
_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')
_REMEDY = "unpack it, or save the sheet as CSV"


def read_sheets(name: str, chunks: Iterable[bytes]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The name of each sheet, and its rows with tabs between the cells. One sheet is in memory
    at a time. Raises `InputError`."""
    try:
        yield from _sheets(chunks)
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def _sheets(chunks: Iterable[bytes]) -> Iterator[tuple[str, Iterator[bytes]]]:
    stored = io.BytesIO()
    for chunk in chunks:
        if stored.write(chunk) and stored.tell() > _MOST_BYTES:
            raise InputError(f"a workbook may have {_MOST_BYTES >> 20} MB; {_REMEDY}")
    _check_size(stored)
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError(
            f"a workbook needs python-calamine: pip install 'magwatch[survey]', or {_REMEDY}"
        ) from None
    try:
        stored.seek(0)
        workbook = CalamineWorkbook.from_filelike(stored)
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            yield name, _text(sheet.iter_rows() if sheet.height else iter(()))
    except CalamineError as error:
        raise InputError(f"an archive, but no readable workbook ({error}); {_REMEDY}") from None


def _check_size(stored: io.BytesIO) -> None:
    """A sheet is held as a full rectangle, however few of its cells are filled."""
    # Whatever is no sound zip archive is for the workbook's reader to judge.
    with (
        suppress(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),
        zipfile.ZipFile(stored) as archive,
    ):
        for member in archive.infolist():
            with archive.open(member) as file:
                extent = _EXTENT.search(file.read(4096))
            letters, rows = extent.groups() if extent else (b"", b"0")
            columns = sum((letter - 64) * 26**at for at, letter in enumerate(letters[::-1]))
            if member.file_size > _MOST_UNPACKED_BYTES or columns * int(rows) > _MOST_CELLS:
                raise InputError(
                    f"a sheet may have {_MOST_CELLS:,} cells and unpack to"
                    f" {_MOST_UNPACKED_BYTES >> 20} MB; {_REMEDY}"
                )


def _text(rows: Iterator[Iterable[object]]) -> Iterator[bytes]:
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        yield "".join("\t".join(map(_cell, row)) + "\n" for row in some).encode()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, date | time):
        text = value.isoformat()
        # A stamp at midnight comes as a bare date.
        return f"{text}T00:00:00" if type(value) is date else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds() % 86400, 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(value).split())
