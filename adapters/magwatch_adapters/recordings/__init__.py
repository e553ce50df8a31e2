"""Recordings as a stream of samples, whatever their format and however long they are."""

from magwatch_adapters.recordings.archives import DamagedArchiveError, look_ahead
from magwatch_adapters.recordings.reader import Recording, read_recording

__all__ = ["DamagedArchiveError", "Recording", "look_ahead", "read_recording"]
