"""A sheet of map in SVG, north up: its frame, graticule and scale, and what can be drawn on it."""

import math
import struct
import zlib
from base64 import b64encode
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from magwatch.report.legs import Legs, Pen
from magwatch.report.markup import Markup, joined, tag
from magwatch.report.ticks import multiples, round_up
from magwatch.report.words import degrees, distance
from magwatch.survey.messages import Contact
from magwatch.survey.places import Places, Plane, wrapped
from magwatch_adapters.samples import Floats

_WIDTH, _HEIGHTS = 720.0, (240.0, 640.0)
_MARGIN = 22.0
_GRID_SPACING = 130
_NAME_SIZE = (6.0, 10.0)
"""Of a letter."""


class Sheet:
    """Holds the places, and ``reach_m`` around them. Lengths without a unit are in pixels."""

    def __init__(self, lat: Floats, lon: Floats, reach_m: float) -> None:
        east_deg = wrapped(lon - lon[0])
        middle = lon[0] + (east_deg.min() + east_deg.max()) / 2
        self.plane = Plane(float(lat.min() + lat.max()) / 2, float(wrapped(middle)))
        places = self.plane.place(lat, lon)
        tall_m, wide_m = np.ptp(places.real) + 2 * reach_m, np.ptp(places.imag) + 2 * reach_m
        self.size_m = complex(tall_m, wide_m)
        self._scale = min((_WIDTH - 2 * _MARGIN) / wide_m, (_HEIGHTS[1] - 2 * _MARGIN) / tall_m)
        self._height = max(tall_m * self._scale + 2 * _MARGIN, _HEIGHTS[0])

    def svg(self, description: str, *layers: str) -> Markup:
        frame = tag("rect", width=_WIDTH, height=self._height, class_="frame")
        return tag(
            "svg",
            *layers,
            self._graticule(),
            self._scale_bar(),
            frame,
            viewBox=f"0 0 {_WIDTH:g} {self._height:.1f}",
            class_="map",
            role="img",
            aria_label=description,
        )

    def image(self, classes: NDArray[np.uint8], colours: Sequence[str], cell_m: float) -> Markup:
        """A grid about the middle, in rows from the south. Class 0 is clear."""
        height, width = (float(cells * cell_m * self._scale) for cells in classes.shape)
        return tag(
            "image",
            href=f"data:image/png;base64,{b64encode(_png(classes[::-1], colours)).decode()}",
            x=(_WIDTH - width) / 2,
            y=(self._height - height) / 2,
            width=width,
            height=height,
            preserveAspectRatio="none",
        )

    def track(self, legs: Legs) -> Markup:
        """Stronger anomalies lie on top."""
        points = self._points(self.plane.place(legs["lat"], legs["lon"]))
        level, watched = legs["level"], legs["pen"] == Pen.WATCHED
        kinds = {
            "unwatched": legs["pen"] == Pen.UNWATCHED,
            **{f"level{k}": watched & (level == k) for k in sorted(set(level), key=abs)},
        }
        return joined(
            tag("path", d=_path(points, chosen), class_=f"leg {kind}")
            for kind, chosen in kinds.items()
            if chosen.any()
        )

    def contacts(self, contacts: Iterable[Contact], *, named: bool) -> Markup:
        """A name is left out where it would overprint another."""
        marks, names = [], []
        taken: set[tuple[int, int]] = set()
        for contact in contacts:
            x, y = self._pixel(self.plane.of(contact.position))
            if contact.path:
                path = self._points(np.array([self.plane.of(point) for point in contact.path]))
                marks.append(tag("polyline", points=" ".join(path), class_="linear"))
            side = "located" if contact.located else "unlocated"
            radius = contact.error_m * self._scale
            marks.append(tag("circle", cx=x, cy=y, r=radius, class_=f"error {side}"))
            marks.append(tag("circle", cx=x, cy=y, r=1.8, class_=f"contact {side}"))
            name = f"C{contact.number}"
            for left, base in ((x + 4, y - 4), (x - 4 - _NAME_SIZE[0] * len(name), y + 11)):
                if named and not (cells := _cells(left, base, len(name))) & taken:
                    taken |= cells
                    text = tag("text", name, x=left, y=base, class_="name")
                    names.append(tag("a", text, href=f"#{name}"))
                    break
        return joined([*marks, *names])

    def _pixel(self, place: complex) -> tuple[float, float]:
        return _WIDTH / 2 + place.imag * self._scale, self._height / 2 - place.real * self._scale

    def _points(self, places: Places) -> list[str]:
        return [f"{x:.1f},{y:.1f}" for x, y in map(self._pixel, places.tolist())]

    def _graticule(self) -> Markup:
        plane, parts = self.plane, []
        one = plane.place(np.array([plane.lat + 1]), np.array([plane.lon + 1]))[0] * self._scale
        for lat, away, digits in _grid_lines(plane.lat, one.real, self._height):
            y = self._height / 2 - away
            parts.append(tag("path", d=f"M0 {y:.1f}H{_WIDTH}", class_="grid"))
            if 30 < y < self._height - 24:
                parts.append(tag("text", degrees(lat, "NS", digits), x=3, y=y - 3))
        for lon, away, digits in _grid_lines(plane.lon, one.imag, _WIDTH):
            x = _WIDTH / 2 + away
            parts.append(tag("path", d=f"M{x:.1f} 0V{self._height:.1f}", class_="grid"))
            if x < _WIDTH - 70:
                parts.append(tag("text", degrees(float(wrapped(lon)), "EW", digits), x=x + 3, y=12))
        return joined(parts)

    def _scale_bar(self) -> Markup:
        length_m = round_up(_WIDTH / 12 / self._scale)
        length, y = length_m * self._scale, self._height - 8
        bar = tag("path", d=f"M8 {y - 5:.1f}v5h{length:.1f}v-5", class_="scale")
        north = tag("text", "↑ N", x=_WIDTH - 28, y=y)
        return joined([bar, tag("text", distance(length_m), x=length + 13, y=y), north])


def _grid_lines(middle: float, per_degree: float, span: float) -> list[tuple[float, float, int]]:
    """Each line's angle, its distance from the middle, and the decimals that it needs."""
    step, half = round_up(_GRID_SPACING / per_degree / 1.5), span / 2 / per_degree
    digits = max(-math.floor(math.log10(step) + 1e-9), 0)
    angles = multiples(middle - half, middle + half, step)
    return [(angle, (angle - middle) * per_degree, digits) for angle in angles]


def _path(points: list[str], chosen: NDArray[np.bool_]) -> str:
    """Through the legs that end at the chosen points."""
    return "".join(
        f" {points[end]}" if chosen[end - 1] else f"M{points[end - 1]} {points[end]}"
        for end in np.flatnonzero(chosen)
    )


def _cells(left: float, base: float, letters: int) -> set[tuple[int, int]]:
    column, row = int(left // _NAME_SIZE[0]), int(2 * base // _NAME_SIZE[1])
    return {(column + right, row - up) for right in range(letters + 1) for up in range(3)}


def _png(classes: NDArray[np.uint8], colours: Sequence[str]) -> bytes:
    """An image with a palette (ISO/IEC 15948), since the base install has no imaging library."""
    height, width = classes.shape
    chunks = [
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 3, 0, 0, 0),
        b"PLTE" + bytes.fromhex("ffffff" + "".join(colours).replace("#", "")),
        b"tRNS\0",
        b"IDAT" + zlib.compress(np.pad(classes, ((0, 0), (1, 0))).tobytes()),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
