"""Where a sensor's samples come from."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.settings import FormatName, FormatSettings, StrictModel


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path; a relative one starts from the ``folder`` of the validation context."""
Host = Annotated[str, Field(pattern=r"^[\w.:%-]+$", max_length=253)]
Port = Annotated[int, Field(ge=1, le=65535)]


class BrokerSettings(StrictModel):
    """An MQTT broker and how to log in to it."""

    host: Host = "127.0.0.1"
    port: Port | None = None
    """Default 1883, or 8883 with TLS."""
    username: str | None = None
    password_env: str | None = None
    """The environment variable that holds the password."""
    password_file: ConfigPath | None = None
    """The file that holds the password."""
    tls: bool = False
    """Encrypt, trusting the system's authorities. Implied by ca_file or cert_file."""
    ca_file: ConfigPath | None = None
    """The authority to trust in place of the system's, as PEM."""
    cert_file: ConfigPath | None = None
    """The client certificate, as PEM."""
    key_file: ConfigPath | None = None
    """Its unencrypted key, unless cert_file holds it too."""
    keepalive_s: int = Field(default=10, ge=1, le=65535)
    """A frozen broker is noticed after twice this time."""

    @property
    def encrypted(self) -> bool:
        return self.tls or self.ca_file is not None or self.cert_file is not None

    @property
    def active_port(self) -> int:
        """``port``, or the usual one."""
        return self.port or (8883 if self.encrypted else 1883)

    @property
    def address(self) -> str:
        return f"{self.host}:{self.active_port}"

    def read_password(self) -> str | None:
        """The password as it is now, so that a changed file needs no restart."""
        if self.password_env is not None:
            if self.password_env not in os.environ:
                raise InputError(f"password_env: the variable {self.password_env} is not set")
            return os.environ[self.password_env]
        if self.password_file is None:
            return None
        try:
            return self.password_file.read_text("utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise InputError(f"password_file: {self.password_file}: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"password_file: {self.password_file} is not UTF-8 text") from None

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class _Source(FormatSettings):
    rate_hz: float | None = Field(default=None, gt=0)
    """For records without time, where this source's rate is not the sensor's."""


class _LiveSource(_Source):
    format: FormatName
    clock: Literal["instrument", "host"] = "instrument"
    """With host, the instrument's time stamps give only the spacing of its samples."""
    wait_s: float | None = Field(default=None, ge=0, le=60)
    """How long the sensor's samples wait for this source when it is joined to them. Default 0.03
    for navigation, otherwise 2."""


class _Instrument(_LiveSource):
    start_commands: tuple[str, ...] = ()
    """Sent as written, line endings included, on connecting and after a long silence."""

    @field_validator("start_commands")
    @classmethod
    def _check_bytes(cls, commands: tuple[str, ...]) -> tuple[str, ...]:
        if max("".join(commands), default="") > "\xff":
            raise ValueError(r"each character is sent as one byte, so none may be past \u00ff")
        return commands


class SerialSource(_Instrument):
    """A serial port."""

    type: Literal["serial"]
    port: str = Field(min_length=1)
    baud: int = Field(default=9600, gt=0, le=20_000_000)
    framing: str = Field(default="8N1", pattern=r"^[78][NEO][12]$")
    """Data bits, parity and stop bits."""

    @property
    def address(self) -> str:
        return self.port


class TcpSource(_Instrument):
    """A TCP server to connect to."""

    type: Literal["tcp"]
    host: Host = "127.0.0.1"
    port: Port

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"


class UdpSource(_LiveSource):
    """A UDP port to listen on, which other programs may share. Datagrams hold whole records."""

    type: Literal["udp"]
    host: Host = "127.0.0.1"
    """The address to listen on: 0.0.0.0 for all and for broadcasts, or a multicast group."""
    port: Port
    interface: str | None = Field(default=None, min_length=1)
    """The network interface on which to join the group, such as eth1. Default: all."""

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"


class MqttSource(_LiveSource):
    """An MQTT topic. Each message holds whole records."""

    type: Literal["mqtt"]
    topic: str = Field(min_length=1, max_length=1024)
    """For martas, the station and sensor, without /data or /meta."""
    format: FormatName = "json"
    broker: BrokerSettings | None = None
    """Default: the broker that the alarms go to."""

    @property
    def address(self) -> str:
        return self.topic

    @field_validator("topic")
    @classmethod
    def _check_wildcards(cls, topic: str) -> str:
        misplaced = any(len(level) > 1 and {"+", "#"} & set(level) for level in topic.split("/"))
        if misplaced or "#" in topic[:-1] or "\0" in topic:
            raise ValueError("+ and # must stand for a whole level of a topic, and # for the last")
        return topic


class FileSource(_Source):
    """A recording. Its format is found from its content unless given."""

    type: Literal["file"]
    path: ConfigPath
    speed: float | None = Field(default=None, gt=0)
    """As a multiple of real time. Default: as fast as it can be processed."""

    @property
    def address(self) -> str:
        return str(self.path)


LiveSource = SerialSource | TcpSource | UdpSource | MqttSource
SourceSettings = Annotated[LiveSource | FileSource, Field(discriminator="type")]


class SensorSources(StrictModel):
    """Every source that contributes to one sensor."""

    source: SourceSettings | None = None
    sources: tuple[SourceSettings, ...] = ()
    """In place of source: the members of a pair or array, joined onto the times of the first."""
    navigation: SourceSettings | tuple[SourceSettings, ...] = ()
    """Position, speed, course and attitude, where they do not share the sensor's wire."""
    reference: SourceSettings | None = None
    """A distant sensor that sees the same Earth field and no target."""

    @property
    def members(self) -> tuple[SourceSettings, ...]:
        return (self.source,) if self.source else self.sources

    @property
    def navigators(self) -> tuple[SourceSettings, ...]:
        return self.navigation if isinstance(self.navigation, tuple) else (self.navigation,)

    @property
    def all_sources(self) -> tuple[SourceSettings, ...]:
        return (*self.members, *self.navigators, *filter(None, [self.reference]))

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if (self.source is None) == (not self.sources):
            raise ValueError("give source, or sources for a pair or an array, but not both")
        if any(each.format == "nmea" for each in (*self.members, self.reference) if each):
            raise ValueError("nmea carries no magnetic field: list that source under navigation")
        ports = [each.port for each in self.all_sources if isinstance(each, SerialSource)]
        if len(set(ports)) < len(ports):
            raise ValueError(
                "a serial port is named twice; navigation on the sensor's wire needs no source"
            )
        return self
