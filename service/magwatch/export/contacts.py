"""Contacts as JSON lines, CSV, GeoJSON, KML 2.2 and GPX 1.1."""

import html
import json
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from magwatch.export._text import feature_collection, table
from magwatch.messages import Position, format_time
from magwatch.survey.messages import Contact

_COLUMNS = (
    *("schema", "id", "revision", "number", "shape", "lat", "lon", "error_m", "located"),
    *("below_m", "moment_am2", "peak_nt", "fit", "alarms", "first_time", "last_time"),
    *("lag_m", "caution", "merged_into", "label", "note", "path"),
)
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


def as_json_lines(contacts: Iterable[Contact]) -> Iterator[str]:
    """One contact a line, as it is published."""
    return (contact.model_dump_json() + "\n" for contact in contacts)


def as_csv(contacts: Iterable[Contact]) -> Iterator[str]:
    """One row a contact. Spaces part the ids in ``alarms``, and ``path`` is well-known text."""
    return table(_COLUMNS, map(_flat_fields, contacts))


def as_geojson(contacts: Iterable[Contact]) -> Iterator[str]:
    """A point for each contact, or a line for a linear one, with the message as its properties."""
    return feature_collection(
        {"id": each.id, "geometry": _geometry(each), "properties": each.model_dump(mode="json")}
        for each in contacts
    )


def as_kml(contacts: Iterable[Contact]) -> Iterator[str]:
    """A placemark for each contact, with the columns of the CSV as its data."""
    yield f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Contacts</name>\n'
    for contact in contacts:
        mark = _element("Placemark", name=_name(contact))
        # A description is HTML once the XML is read, so it is escaped a second time.
        SubElement(mark, "description").text = html.escape(_description(contact), quote=False)
        data = SubElement(mark, "ExtendedData")
        for name, value in _flat_fields(contact).items():
            if value is not None and name != "path":
                SubElement(SubElement(data, "Data", name=name), "value").text = str(value)
        corners = " ".join(
            f"{at.lon:.8f},{at.lat:.8f}" for at in contact.path or [contact.position]
        )
        mark.append(_element("LineString" if contact.path else "Point", coordinates=corners))
        yield tostring(mark, encoding="unicode") + "\n"
    yield "</Document></kml>\n"


def as_gpx(contacts: Iterable[Contact]) -> Iterator[str]:
    """A waypoint for each contact, and a route along each linear one."""
    yield f'{_XML}<gpx version="1.1" creator="magwatch" xmlns="http://www.topografix.com/GPX/1/1">\n'
    routes = []
    for contact in contacts:
        words = {"name": _name(contact), "cmt": contact.note, "desc": _description(contact)}
        words |= {"src": contact.id, "type": contact.shape}
        point = _element("wpt", time=format_time(contact.first_time), **words)
        point.attrib = _gpx_place(contact.position)
        yield tostring(point, encoding="unicode") + "\n"
        if contact.path:
            routes.append(_element("rte", **words))
            routes[-1].extend([Element("rtept", _gpx_place(at)) for at in contact.path])
    yield from (tostring(route, encoding="unicode") + "\n" for route in routes)
    yield "</gpx>\n"


CONTACT_EXPORTS: dict[str, Callable[[Iterable[Contact]], Iterator[str]]] = {
    "json": as_json_lines,
    "csv": as_csv,
    "geojson": as_geojson,
    "kml": as_kml,
    "gpx": as_gpx,
}


def _flat_fields(contact: Contact) -> dict[str, Any]:
    fields: dict[str, Any] = json.loads(contact.model_dump_json())
    corners = ", ".join(f"{at.lon:.8f} {at.lat:.8f}" for at in contact.path or ())
    fields |= fields.pop("position")
    fields |= {"alarms": " ".join(contact.alarms), "path": corners and f"LINESTRING ({corners})"}
    return {name: fields[name] for name in _COLUMNS}


def _geometry(contact: Contact) -> dict[str, Any]:
    if not contact.path:
        return {"type": "Point", "coordinates": [contact.position.lon, contact.position.lat]}
    lines = [[[contact.path[0].lon, contact.path[0].lat]]]
    for before, at in pairwise(contact.path):
        if abs(at.lon - before.lon) > 180:  # RFC 7946 asks for a cut at the 180° meridian.
            edge = math.copysign(180, before.lon)
            share = (edge - before.lon) / (math.remainder(at.lon - before.lon, 360) or 1)
            lat = round(before.lat + share * (at.lat - before.lat), 8)
            lines[-1].append([edge, lat])
            lines.append([[-edge, lat]])
        lines[-1].append([at.lon, at.lat])
    if len(lines) > 1:
        return {"type": "MultiLineString", "coordinates": lines}
    return {"type": "LineString", "coordinates": lines[0]}


def _name(contact: Contact) -> str:
    return f"C{contact.number} {contact.label}" if contact.label else f"C{contact.number}"


def _description(contact: Contact) -> str:
    facts = [f"{contact.shape} contact", f"within {contact.error_m:g} m"]
    if not contact.located:
        facts.append("side unknown")
    if contact.below_m is not None:
        facts.append(f"{contact.below_m:g} m below the sensor")
    if contact.moment_am2 is not None:
        facts.append(f"{contact.moment_am2:g} A·m²")
    if contact.peak_nt is not None:
        facts.append(f"peak {contact.peak_nt:g} nT")
    return "\n".join(filter(None, [", ".join(facts), contact.caution, contact.note]))


def _gpx_place(at: Position) -> dict[str, str]:
    return {"lat": f"{at.lat:.8f}", "lon": f"{-180 if at.lon >= 180 else at.lon:.8f}"}


def _element(tag: str, **children: str | None) -> Element:
    element = Element(tag)
    for name, text in children.items():
        if text is not None:
            SubElement(element, name).text = text
    return element
