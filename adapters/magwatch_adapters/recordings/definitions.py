"""The two files of an ASEG-GDF2 survey, either of which may be named."""

from itertools import islice
from pathlib import Path

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.aseg import Field, read_definition
from magwatch_adapters.recordings.archives import STANDARD_INPUT, display_name, read_chunks
from magwatch_adapters.text import decode_text

_PACKED = (".gz", ".bz2", ".xz")
_MOST_CHUNKS = 2


def is_one(path: Path) -> bool:
    return _unpacked(path).suffix.lower() == ".dfn"


def data_of(path: Path) -> Path:
    """The data file of a definition; any other file is its own."""
    if not is_one(path) or not path.exists():
        return path
    if data := _beside(path, ".dat"):
        return data
    raise InputError(f"{display_name(path)}: defines ASEG-GDF2 data, but no .dat is beside it")


def fields_of(path: Path) -> list[Field] | None:
    """What the definition beside a data file says, if there is one."""
    is_data = path != STANDARD_INPUT and _unpacked(path).suffix.lower() in (".dat", ".txt", ".asc")
    if not is_data or not (definition := _beside(path, ".dfn")):
        return None
    chunks = read_chunks(definition, lambda count: None)
    text = decode_text(b"".join(islice(chunks, _MOST_CHUNKS)))
    try:
        return read_definition(text)
    except InputError as error:
        raise InputError(f"{display_name(definition)}: {error}") from None


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def _beside(path: Path, suffix: str) -> Path | None:
    stem = _unpacked(path).stem
    names = (stem + end + packed for end in (suffix, suffix.upper()) for packed in ("", *_PACKED))
    return next((each for name in names if (each := path.with_name(name)).is_file()), None)
