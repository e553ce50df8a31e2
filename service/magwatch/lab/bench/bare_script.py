"""The script that replay is held against: it loads a CSV file and correlates it with the bank.

Run by its path, it imports nothing of magwatch. Its arguments are the file and the shortest and
longest D/V in samples.
"""

import sys

import numpy as np
from scipy.signal import oaconvolve

_SCALES = 7
_REACH = 3


def main(path: str, shortest: float, longest: float) -> None:
    channels = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].T
    for scale in np.geomspace(shortest, longest, _SCALES):
        u = np.arange(-round(_REACH * scale), round(_REACH * scale)) / scale
        filters = np.linalg.qr(np.vander(u, 3) / (1 + u[:, None] ** 2) ** 2.5).Q.T
        for channel in channels:
            oaconvolve(channel[None], filters[:, ::-1], axes=1)


if __name__ == "__main__":
    main(sys.argv[1], *map(float, sys.argv[2:]))
