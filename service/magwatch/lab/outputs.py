"""Writes the lab's files, so that a failure never costs what was there before."""

import gzip
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from magwatch_adapters.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any long work, outputs that have no folder or would replace another file."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this command reads or writes it already; use another name")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        taken.add(path.resolve())


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """A text file, gzipped if so named, that appears only once it is complete."""
    # A device, a pipe or a link such as /dev/stdout must be written to, not replaced.
    in_place = path.is_symlink() or (path.exists() and not path.is_file())
    draft = path if in_place else path.with_name(f".{path.name}.{os.getpid()}")
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        with opener(draft, "wt", encoding="utf-8", newline="") as stream:
            yield stream
        if not in_place:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    finally:
        if not in_place and draft.exists():
            draft.unlink()
