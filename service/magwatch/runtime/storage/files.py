"""Files that are whole or absent, folders that stay under a quota, and the folder's lock."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from magwatch_adapters.errors import InputError

_RESERVE_BYTES = 8_000_000


def write_whole(path: Path, pieces: Iterable[bytes]) -> None:
    """Replaces a file in one step, so that a power cut leaves the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(".draft")
    try:
        with draft.open("wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def sole_use_of(folder: Path) -> Iterator[None]:
    """Keeps a second service out of a storage folder."""
    import fcntl  # Absent on Windows, where the journal can still be read.

    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"storage.dir: another magwatch is using {folder}") from None
        except OSError:
            pass  # Detection goes on without storage, and each part reports its own failure.
        yield


class Quota:
    """Keeps the files under a folder within a size, by deleting the oldest.

    It also leaves a little of the disk free, for the journal.
    """

    def __init__(self, folder: Path, pattern: str, most_bytes: float) -> None:
        self.folder = folder
        self.most_bytes = most_bytes
        self._sizes: dict[Path, int] = {}
        found = []
        with suppress(OSError):
            found = [(path.stat(), path) for path in folder.glob(pattern)]
        for stat, path in sorted(found, key=lambda file: (file[0].st_mtime_ns, file[1])):
            self._sizes[path] = stat.st_size
        self.used_bytes = sum(self._sizes.values())

    def size_of(self, path: Path) -> int:
        """Zero for a file that has been deleted to make room."""
        return self._sizes.get(path, 0)

    def make_room(self, size: int) -> None:
        """Deletes until ``size`` more bytes fit. OSError if the disk is too full for them."""
        self.folder.mkdir(parents=True, exist_ok=True)
        lacking = size + _RESERVE_BYTES - shutil.disk_usage(self.folder).free
        if lacking > self.used_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        allowed = min(self.most_bytes - size, self.used_bytes - lacking)
        while self._sizes and self.used_bytes > allowed:
            oldest = next(iter(self._sizes))
            oldest.unlink(missing_ok=True)
            self.used_bytes -= self._sizes.pop(oldest)

    def grew(self, path: Path, size: int) -> None:
        """Counts bytes added to a file, which makes it the newest."""
        self._sizes[path] = self._sizes.pop(path, 0) + size
        self.used_bytes += size
