"""What is wrong with the storage, in words for the status."""

import errno
import logging
import math
import sqlite3
from time import monotonic
from typing import Literal

log = logging.getLogger(__name__)

Part = Literal["journal", "recordings", "noise"]

_CONSEQUENCES: dict[Part, str] = {
    "journal": "alarms are published but not journalled",
    "recordings": "samples are not recorded",
    "noise": "the noise model is not saved",
}
_NOTICE_S = 3600.0


class StorageFaults:
    """The parts that cannot be written now, and damage that was found lately."""

    def __init__(self) -> None:
        self._failing: dict[Part, str] = {}
        self._notice = ""
        self._notice_until = -math.inf

    @property
    def reasons(self) -> list[str]:
        notices = [self._notice] if monotonic() < self._notice_until else []
        return [*self._failing.values(), *notices]

    def is_sound(self, part: Part) -> bool:
        if part == "journal" and monotonic() < self._notice_until:
            return False
        return part not in self._failing

    def failed(self, part: Part, error: Exception) -> None:
        reason = f"{_CONSEQUENCES[part]}: {_cause(error)}"
        if self._failing.get(part) != reason:
            log.error("%s", reason)
        self._failing[part] = reason

    def worked(self, part: Part) -> None:
        if self._failing.pop(part, None):
            log.info("%s: writing works again", part)

    def journal_replaced(self, kept_as: str) -> None:
        """Damage is mended at once, so it is shown for an hour to give someone time to see it."""
        self._notice = f"the journal was damaged: it is kept as {kept_as} and a new one begun"
        self._notice_until = monotonic() + _NOTICE_S
        log.error("%s", self._notice)


def _cause(error: Exception) -> str:
    if (
        getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        or getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    ):
        return "the disk is full"
    return getattr(error, "strerror", None) or str(error)
