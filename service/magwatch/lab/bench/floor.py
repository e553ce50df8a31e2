"""The least that any matched-filter detector does: correlate the data with the bank."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.fft import irfft, rfft

from magwatch_adapters.samples import Floats

_FFT_ROWS = 4096


class Correlator:
    """Overlap-save FFT correlation of each channel with each filter, at every row.

    ``filters`` has one matrix (rows, terms) for each scale. Their spectra are computed once, and
    one forward transform serves them all.
    """

    def __init__(self, filters: Sequence[Floats]) -> None:
        self.overlap = max(map(len, filters)) - 1
        self._spectra = np.stack([rfft(each[::-1].T, _FFT_ROWS) for each in filters])[:, None]

    def blocks(self, white: Floats) -> Iterator[Floats]:
        """Shape (scales, channels, terms, rows), for windows whose last row is ``overlap`` on."""
        for start in range(0, len(white) - self.overlap, _FFT_ROWS - self.overlap):
            block = white[start : start + _FFT_ROWS].T
            products = self._spectra * rfft(block, _FFT_ROWS)[:, None]
            yield irfft(products, _FFT_ROWS)[..., self.overlap : block.shape[1]]
