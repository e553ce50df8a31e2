"""The routes that reach the service's records: the operator's writes, profiles and exports."""

import asyncio
from collections.abc import Iterable
from typing import Protocol, TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_json

from magwatch.export.contacts import CONTACT_EXPORTS
from magwatch.messages import Waveform
from magwatch.runtime.console.access import Access
from magwatch.runtime.console.history import MAX_ALARMS
from magwatch.survey.messages import Contact, Profile
from magwatch_adapters.errors import InputError

MAX_WRITE_BYTES = 65_536
_EXPORT_TYPES = {
    "csv": "text/csv",
    "geojson": "application/geo+json",
    "gpx": "application/gpx+xml",
    "kml": "application/vnd.google-earth.kml+xml",
}


class Desk(Protocol):
    """Keeps what the operator writes, and shows each change on the console."""

    async def acknowledge(self, alarm_ids: list[str], /) -> object: ...

    async def annotate(
        self, contact_id: str, /, label: str | None = None, note: str | None = None
    ) -> object: ...

    async def waveform(self, alarm_id: str, /) -> Waveform | None: ...

    async def passes(self, contact_id: str, /) -> Iterable[Profile]: ...

    async def contacts(self) -> Iterable[Contact]: ...


class _Write(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Acknowledge(_Write):
    alarms: list[str] = Field(max_length=MAX_ALARMS)


class _Annotate(_Write):
    contact: str
    label: str | None = None
    note: str | None = None


_W = TypeVar("_W", bound=_Write)


class DeskRoutes:
    def __init__(self, desk: Desk, access: Access) -> None:
        self._desk = desk
        self._access = access
        self._exporting = asyncio.Lock()

    def add_to(self, app: web.Application) -> None:
        app.router.add_post("/console/acknowledge", self._acknowledge)
        app.router.add_post("/console/annotate", self._annotate)
        app.router.add_get("/console/profiles", self._send_profiles)
        app.router.add_get(f"/console/contacts.{{kind:{'|'.join(_EXPORT_TYPES)}}}", self._export)

    async def _acknowledge(self, request: web.Request) -> web.Response:
        await self._desk.acknowledge((await self._read(request, _Acknowledge)).alarms)
        return web.Response(status=204)

    async def _annotate(self, request: web.Request) -> web.Response:
        write = await self._read(request, _Annotate)
        await self._desk.annotate(write.contact, label=write.label, note=write.note)
        return web.Response(status=204)

    async def _read(self, request: web.Request, model: type[_W]) -> _W:
        self._access.check(request)
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="A write must be application/json.")
        try:
            return model.model_validate_json(
                await request.clone(client_max_size=MAX_WRITE_BYTES).read()
            )
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "the body"
            raise InputError(f"{place}: {first['msg']}") from None

    async def _send_profiles(self, request: web.Request) -> web.Response:
        profiles = await self._desk.passes(request.query.get("contact", ""))
        return web.json_response(body=to_json(list(profiles), inf_nan_mode="null"))

    async def _export(self, request: web.Request) -> web.Response:
        kind = request.match_info["kind"]
        async with self._exporting:
            pieces = CONTACT_EXPORTS[kind](await self._desk.contacts())
            # Thousands of contacts would keep alarms waiting for the loop.
            text = await asyncio.to_thread("".join, pieces)
        headers = {"Content-Disposition": f'attachment; filename="contacts.{kind}"'}
        return web.Response(text=text, content_type=_EXPORT_TYPES[kind], headers=headers)
