"""All that has been learnt about a sensor's noise, and the format in which it is stored.

The format is a NumPy ``.npz`` archive: ``version``; ``task``, a text that must match; ``pace``, the
row interval and the longest time scale, which must nearly match; ``products_<n>``, the sums of each
noise model, and ``rows``, their weights; ``peaks``, the threshold's history; and ``audit``, its
slots. Version 1 has no audit, and its sums lack the means between the octaves.
"""

import io
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from magwatch.conditioning.intake.channels import Channels
from magwatch.conditioning.timing.pace import Pace
from magwatch.detection.teaching import Teacher
from magwatch.detection.threshold import Threshold
from magwatch.settings import INVARIANTS
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Floats

VERSION = 2
_MEMORY = 32
"""In longest time scales. The Earth's field is a line through this long, and a shorter one would
take a noticeable part of a pass with it."""
_CAPACITY = 300
"""In longest time scales: how much steady noise the model averages over."""

Stored = Mapping[str, Floats]


class Learnt:
    """The noise models and the threshold of one sensor at one pace."""

    def __init__(self, channels: Channels, references: int, pace: Pace) -> None:
        self.channels, self.pace = channels, pace
        self.references = references
        self.forget()

    def forget(self) -> None:
        own = 1 if self.channels.settings.active_mode in INVARIANTS else len(self.channels.names)
        inputs = own if self.channels.settings.active_mode in INVARIANTS else own + self.references
        longest = self.pace.longest
        self.teacher = Teacher(own, inputs, _MEMORY * longest, max(_CAPACITY * longest, 5000))
        self.threshold = Threshold(self.channels.settings, self.pace)

    def dump(self) -> bytes:
        arrays = {f"products_{n}": model.products for n, model in enumerate(self.teacher.models)}
        arrays |= {
            "pace": self._pace,
            "rows": np.array([model.rows for model in self.teacher.models]),
            "peaks": self.threshold.history.slots,
            "audit": self.threshold.audit.slots,
            "task": np.array(self._task),
        }
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, version=VERSION, **arrays)
        return buffer.getvalue()

    def adopt(self, stored: Stored) -> None:
        """Takes over what was stored, unless it was learnt for another task or pace.

        A model that has not yet seen one filter length owes too much to its invented past.
        """
        history, models = self.threshold.history, self.teacher.models
        if not (
            str(stored["task"]) == self._task
            and len(stored["peaks"]) * history.slot >= _MEMORY * self.pace.longest
            and np.allclose(stored["pace"], self._pace, rtol=0.15, atol=0)
            and stored["peaks"].shape[1:] == history.slots.shape[1:]
        ):
            return
        memory = _MEMORY * int(stored["pace"][1])
        products = [
            sums
            for n, model in enumerate(models)
            if (sums := model.converted(stored.get(f"products_{n}", np.empty(0)), memory))
            is not None
        ]
        if len(products) == len(models):
            for model, sums, rows in zip(models, products, stored["rows"].tolist(), strict=True):
                model.products, model.rows = sums, rows
            history.slots = stored["peaks"]
            self.threshold.audit.slots = stored.get("audit", self.threshold.audit.slots)

    @property
    def _task(self) -> str:
        settings = self.channels.settings
        return f"{settings.active_mode} {settings.platform} {self.channels.names} {self.references}"

    @property
    def _pace(self) -> Floats:
        return np.array([self.pace.interval_s, self.pace.longest])


def load(state: bytes) -> Stored:
    """The arrays of a stored state."""
    try:
        with np.load(io.BytesIO(state), allow_pickle=False) as archive:
            stored = dict(archive)
        version = int(stored["version"])
        whole = {"task", "pace", "rows", "peaks", "products_0"} <= stored.keys()
    except (
        OSError,
        EOFError,
        ValueError,
        TypeError,
        KeyError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"the noise state is damaged: {error}") from error
    if not 1 <= version <= VERSION:
        raise InputError(f"the noise state has format {version}; this release reads 1 to {VERSION}")
    if not whole:
        raise InputError("the noise state is damaged: parts are missing")
    return stored
