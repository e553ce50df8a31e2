"""The config file of the service."""

from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from magwatch._documents import load_json, load_toml
from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.settings import DetectorSettings, Positive
from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.settings import StrictModel
from magwatch_adapters.settings import BrokerSettings, ConfigPath, Host, MqttSource, SensorSources


class MqttConfig(BrokerSettings):
    """The broker that alarms and status go to."""

    prefix: str = Field(default="magwatch", max_length=256)
    """The first level or levels of every topic. Services that share a broker each need one."""
    retain_status_s: float = Field(default=300, ge=0)
    """How often the retained status is renewed while nothing happens. Each renewal makes a broker
    that saves on every change rewrite its database. With 0, every status is retained."""

    @field_validator("prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not prefix or prefix[0] == "$" or {"+", "#"} & set(prefix) or not prefix.isprintable():
            raise ValueError("must be the start of a topic, with no +, # or leading $")
        return prefix


class HttpConfig(StrictModel):
    """Where the console, /metrics, /healthz and /readyz are served."""

    host: Host = "127.0.0.1"
    port: int = Field(default=9464, ge=0, le=65535)
    """With 0, any free port."""
    names: tuple[str, ...] = ()
    """Host names under which the console is opened, other than localhost and this computer's."""
    token_env: str | None = None
    """The environment variable with the token that allows writes from beyond loopback."""
    token_file: ConfigPath | None = None
    """A file with that token, in place of token_env."""

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if self.token_env is not None and self.token_file is not None:
            raise ValueError("give token_env or token_file, not both")
        return self


class StorageConfig(StrictModel):
    """Where the journals, the track, the noise models, the recordings and the clips are kept."""

    dir: ConfigPath = Field(default=Path("state"), validate_default=True)
    recordings_mb: float = Field(default=1000, ge=0)
    """The quota for the rolling recordings of all sensors. With 0, no recordings or clips."""
    clips_mb: float = Field(default=500, ge=0)
    """The quota for the clips around alarms. With 0, no clips."""
    track_mb: float = Field(default=200, ge=0)
    """The quota for the track, from which coverage is drawn and contacts are revised."""


class SensorConfig(DetectorSettings, SensorSources):
    """One sensor: where its samples come from, and what to look for in them."""

    label: str | None = Field(default=None, max_length=200)
    """Shown in the console in place of the id."""
    compensation: ConfigPath | None = None
    """A file written by magwatch calibrate."""
    stale_after_s: Positive | None = None
    """The silence that makes the sensor stale. Default 3, or three of its usual pauses."""
    position_error_m: float = Field(default=0.0, ge=0)
    """The standard error in each coordinate that all lines share, such as a receiver's bias."""

    def load_compensation(self) -> Compensation | None:
        """The content of the ``compensation`` file, if there is one."""
        return load_compensation(self.compensation) if self.compensation else None


class Config(StrictModel):
    """A magwatch service."""

    mqtt: MqttConfig | None = None
    """Without it, alarms go to standard output."""
    http: HttpConfig = HttpConfig()
    storage: StorageConfig = Field(default={}, validate_default=True)
    sensors: tuple[SensorConfig, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_sensors(self) -> Self:
        # Ids name files, and some file systems ignore letter case.
        ids = [sensor.id.casefold() for sensor in self.sensors]
        for index, sensor in enumerate(self.sensors):
            if ids[index] in ids[:index]:
                raise ValueError(f"sensors[{index}].id: two sensors are called {sensor.id}")
            sources = sensor.all_sources
            if not self.mqtt and any(isinstance(s, MqttSource) and not s.broker for s in sources):
                raise ValueError(
                    f"sensors[{index}]: an mqtt source needs an [mqtt] table or its own broker"
                )
        return self


def load_config(path: Path) -> Config:
    """Reads and checks a config. Relative paths in it start from its own folder."""
    config = load_toml(Config, path, context={"folder": path.absolute().parent})
    for index, sensor in enumerate(config.sensors):
        try:
            sensor.load_compensation()
        except InputError as error:
            raise InputError(f"{path}: sensors[{index}].compensation: {error}") from None
    return config


def load_compensation(path: Path) -> Compensation:
    """Reads and checks a file written by ``magwatch calibrate``."""
    return load_json(Compensation, path)
