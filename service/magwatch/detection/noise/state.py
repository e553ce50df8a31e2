"""All that has been learnt about a sensor's noise, and the format in which it is stored.

The format is a NumPy ``.npz`` archive: ``version``; ``task``, a text that must match; ``pace``, the
row interval and the longest time scale, which must nearly match; ``products_<n>``, the sums of each
noise model, and ``rows``, their weights; and ``slots``, the background.

Versions 1 and 2 have ``peaks`` in place of ``slots``: each slot's highest statistic, the same over
the local power, and that power. Version 2 adds ``audit``, with each template's mean power. The sums
of version 1 lack the means between the octaves.
"""

import io
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from magwatch.conditioning.intake.channels import Channels
from magwatch.conditioning.timing.pace import Pace
from magwatch.detection.cfar.background import POWERS, SCATTER, Background
from magwatch.detection.cfar.threshold import Threshold
from magwatch.detection.noise.estimator import NoiseEstimator
from magwatch.settings import INVARIANTS
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Floats

VERSION = 3
_MEMORY = 32
"""In longest time scales. The Earth's field is a line through this long, and a shorter one would
take a noticeable part of a pass with it."""
_CAPACITY = 300
"""In longest time scales: how much steady noise the model averages over."""

Stored = Mapping[str, Floats]


class NoiseState:
    """The noise models and the threshold of one sensor at one pace."""

    def __init__(self, channels: Channels, references: int, pace: Pace) -> None:
        self.channels, self.pace = channels, pace
        self.references = references
        self.squared = channels.settings.active_mode in INVARIANTS
        self.threshold = Threshold(channels.settings, pace)
        self.forget()

    def forget(self) -> None:
        """Empties the noise models and the background."""
        own = 1 if self.squared else len(self.channels.names)
        inputs = own if self.squared else own + self.references
        sizes = _MEMORY * self.pace.longest, max(_CAPACITY * self.pace.longest, 5000)
        self.estimator = NoiseEstimator(own, inputs, *sizes, squared=self.squared)
        self.threshold.background = Background()

    def dump(self) -> bytes:
        arrays = {f"products_{n}": model.products for n, model in enumerate(self.estimator.models)}
        arrays |= {
            "pace": self._pace,
            "rows": np.array([model.rows for model in self.estimator.models]),
            "slots": self.threshold.background.slots,
            "task": np.array(self._task),
        }
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, version=VERSION, **arrays)
        return buffer.getvalue()

    def adopt(self, stored: Stored) -> None:
        """Takes over what was stored, unless it was learnt for another task or pace.

        A model that has not yet seen one filter length owes too much to its invented past.
        """
        slots, models = stored["slots"], self.estimator.models
        if not (
            str(stored["task"]) == self._task
            and len(slots) * self.threshold.slot >= _MEMORY * self.pace.longest
            and np.allclose(stored["pace"], self._pace, rtol=0.15, atol=0)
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
            self.threshold.background.slots = slots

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
        whole = {"task", "pace", "rows", "products_0"} <= stored.keys()
        if version < 3:
            stored["slots"] = _migrated(stored["peaks"], stored.get("audit", np.empty((0, 0, 1))))
        whole &= version > VERSION or stored["slots"].shape[1] >= POWERS
    except (
        OSError,
        EOFError,
        ValueError,
        TypeError,
        LookupError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError("the noise state is damaged, or is some other file") from error
    if not 1 <= version <= VERSION:
        raise InputError(f"the noise state has format {version}; this release reads 1 to {VERSION}")
    if not whole:
        raise InputError("the noise state is damaged: parts are missing")
    return stored


def _migrated(peaks: Floats, audit: Floats) -> Floats:
    """The background of versions 1 and 2."""
    slots = np.full((len(peaks), POWERS + audit.shape[1]), np.nan)
    slots[:, :SCATTER] = peaks[:, :2]
    slots[:, SCATTER] = np.minimum(np.log(peaks[:, 2] + 1e-9) ** 2, 2.0) - 0.12  # χ² with 18.
    shared = min(len(peaks), len(audit))
    slots[len(peaks) - shared :, POWERS:] = audit[len(audit) - shared :, :, 0]
    return slots
