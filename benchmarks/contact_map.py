"""Draws the contacts of a replay over the total field of its recording.

python benchmarks/contact_map.py RECORDING CONTACTS.geojson MAP.png
"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from magwatch.survey.messages import Contact
from magwatch_adapters.recordings import Recording
from magwatch_adapters.samples import Samples

_MARKS = {
    ("point", True): {"label": "point, located", "marker": "o", "color": "black"},
    ("point", False): {"label": "point, side unknown", "marker": "+", "color": "black"},
    ("extended", True): {"label": "extended", "marker": "s", "color": "darkgreen"},
    ("extended", False): {"label": "extended, one line", "marker": "x", "color": "darkgreen"},
}


def main(recording: Path, listing: Path, picture: Path) -> None:
    samples = Samples.concatenate(list(Recording(recording, rate_hz=1.0)))[::3]
    lat, lon, field = (samples.column(name) for name in ("lat", "lon", "f"))
    features = json.loads(listing.read_text(encoding="utf-8"))["features"]
    contacts = [Contact.model_validate(each["properties"]) for each in features]

    figure, axes = plt.subplots(figsize=(10, 5.2), layout="constrained")
    anomaly = field - np.median(field)
    reach = np.quantile(np.abs(anomaly), 0.97)
    dots = axes.scatter(
        lon, lat, 9, anomaly, marker="s", cmap="RdBu_r", vmin=-reach, vmax=reach, lw=0
    )
    figure.colorbar(dots, label="total field less its median, nT", shrink=0.7, extend="both")
    for kind, style in _MARKS.items():
        at = [each.position for each in contacts if (each.shape, each.located) == kind]
        axes.plot([p.lon for p in at], [p.lat for p in at], ls="", ms=4, mfc="none", **style)
    for index, path in enumerate(each.path for each in contacts if each.path):
        label = None if index else "linear"
        axes.plot([p.lon for p in path], [p.lat for p in path], "darkorange", lw=2, label=label)
    axes.set(aspect=1 / np.cos(np.radians(lat.mean())), xlabel="longitude", ylabel="latitude")
    axes.margins(0)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
