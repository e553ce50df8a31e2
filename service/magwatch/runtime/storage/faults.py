"""What is wrong with the storage, in words for the status."""

import errno
import logging
import sqlite3
from time import monotonic
from typing import Literal

log = logging.getLogger(__name__)

Part = Literal["journal", "contacts", "track", "recordings", "noise"]

_CONSEQUENCES: dict[Part, str] = {
    "journal": "alarms are published but not journalled",
    "contacts": "contacts and notes are published but not journalled",
    "track": "the track and its coverage are not stored",
    "recordings": "samples are not recorded",
    "noise": "the noise model is not saved",
}
_FILES: dict[Part, str] = {"contacts": "contact journal", "track": "stored track"}
_NOTICE_S = 3600.0


class StorageFaults:
    """The parts that cannot be written now, and damage that was found lately."""

    def __init__(self) -> None:
        self._failing: dict[Part, str] = {}
        self._notices: dict[Part, tuple[str, float]] = {}

    @property
    def reasons(self) -> list[str]:
        return [*self._failing.values(), *self._recent_notices().values()]

    def is_sound(self, part: Part) -> bool:
        return part not in self._failing and part not in self._recent_notices()

    def failed(self, part: Part, error: Exception) -> None:
        reason = f"{_CONSEQUENCES[part]}: {_cause(error)}"
        if self._failing.get(part) != reason:
            log.error("%s", reason)
        self._failing[part] = reason

    def worked(self, part: Part) -> None:
        if self._failing.pop(part, None):
            log.info("%s: writing works again", part)

    def replaced(self, part: Part, kept_as: str) -> None:
        """Damage is mended at once, so it is shown for an hour to give someone time to see it."""
        name = _FILES.get(part, part)
        notice = f"the {name} was damaged: it is kept as {kept_as} and a new one begun"
        self._notices[part] = notice, monotonic() + _NOTICE_S
        log.error("%s", notice)

    def _recent_notices(self) -> dict[Part, str]:
        return {part: text for part, (text, end_s) in self._notices.items() if monotonic() < end_s}


def _cause(error: Exception) -> str:
    if (
        getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        or getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    ):
        return "the disk is full"
    return getattr(error, "strerror", None) or str(error)
