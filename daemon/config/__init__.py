"""The config: a TOML file, overridden by SOUNDERD_* variables. docs/config.md lists the keys."""

import ipaddress
import os
import re
import socket
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsError

from daemon import catalogue
from daemon.config.diagnostics import Source
from daemon.config.files import FileSettings
from daemon.config.forecasts import ForecastSettings
from daemon.config.letter_case import normalised
from daemon.config.section import Positive, Section
from daemon.errors import UsageError
from processors import instruments
from processors.clearing.settings import ClearingSettings
from processors.gaps.settings import GapSettings
from processors.platform_names import platform_name
from processors.synthetic.settings import SyntheticSettings

ENV_PREFIX = "SOUNDERD_"
LOOPBACK = "127.0.0.1"

_Port = Annotated[int, Field(ge=1, le=65535, description="a number from 1 to 65535")]
_WORD = r"[A-Za-z0-9_-]{1,64}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Broker(Section):
    # A URL would carry its password into the logs.
    host: str = Field(LOOPBACK, pattern="^[^@/]+$", description="a host name or address")
    port: _Port = 1883
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    allow_insecure: bool = False

    @model_validator(mode="after")
    def _closed_by_default(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("names certificates, but tls is not true")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("has a password, but no username")
        protected = self.tls and (self.username or self.cert_file)
        if not (is_loopback(self.host) or protected or self.allow_insecure):
            raise ValueError(
                f"is at {self.host}, off this machine: set tls = true with a username or a "
                "cert_file, or set allow_insecure = true"
            )
        return self


class Embedded(Section):
    host: str = Field(LOOPBACK, min_length=1, description="a host name or address")
    port: _Port = 1883
    username: str | None = Field(None, pattern=f"^{_WORD}$", description="letters, digits, - and _")
    password_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    ca_file: Path | None = None
    cluster_name: str = Field("sounderd", pattern=f"^{_WORD}$", description="a word")
    cluster_port: _Port = 6222
    cluster_routes: tuple[Annotated[str, Field(pattern=r"^[\w.:\[\]-]+:\d{1,5}$")], ...] = Field(
        (), description="a list of HOST:PORT"
    )

    @model_validator(mode="after")
    def _closed_by_default(self) -> Self:
        if bool(self.username) != bool(self.password_file):
            raise ValueError("needs both username and password_file, or neither")
        if bool(self.cert_file) != bool(self.key_file) or (self.ca_file and not self.cert_file):
            raise ValueError("needs both cert_file and key_file for TLS")
        hosts = self.host, *(route.rpartition(":")[0].strip("[]") for route in self.cluster_routes)
        for host in hosts:
            if not (is_loopback(host) or (self.username and self.cert_file)):
                raise ValueError(
                    f"names {host}, which is not loopback: set username, password_file, cert_file "
                    "and key_file"
                )
        if self.host in ("0.0.0.0", "::"):
            raise ValueError(f"has host {self.host}; give the name that is in its certificate")
        return self

    @property
    def as_broker(self) -> Broker:
        """The settings with which a client connects to it."""
        shared = self.model_dump(include={"host", "port", "username", "password_file"})
        return Broker(**shared, tls=bool(self.cert_file), ca_file=self.ca_file)


class Metrics(Section):
    host: str = Field(LOOPBACK, min_length=1, description="a host name or address")
    port: _Port = 9464


Forecasts = ForecastSettings  # its released name


class Feed(Section):
    poll_seconds: Positive = 1.0
    settle_seconds: Positive = 20.0
    band_wait_seconds: Positive = 600.0


class Bias(Section):
    model: Literal["air-mass", "slides"] = "air-mass"
    memory_hours: float = Field(4.0, ge=0.1, description="a number from 0.1 up")
    high_cloud_k: Positive = 1.0


class Broadband(Section):
    nominal: tuple[Literal["abi", "ahi", "avhrr", "hirs", "seviri"], ...] = Field(
        ("abi", "ahi", "avhrr", "hirs", "seviri"),
        description="a list from abi, ahi, avhrr, hirs and seviri",
    )
    response_files: tuple[Path, ...] = Field((), description="a list of files")


class Super(Section):
    drop_single: bool = False
    filled_limit: Positive = 1.0
    clear_limit: Positive = 1.5
    tables_dir: Path | None = None


class Sounding(Section):
    wait_seconds: float = Field(20.0, ge=0, le=600, description="a number from 0 to 600")


class Log(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "text"] = "auto"


def _default_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "sounderd"


class Config(BaseSettings, env_prefix=ENV_PREFIX, env_nested_delimiter="__", frozen=True):
    state_dir: Path = Field(default_factory=_default_state_dir)
    instance: str = Field(
        default_factory=lambda: re.sub(r"[^\w-]", "-", socket.gethostname(), flags=re.ASCII)[:64],
        pattern=f"^{_WORD}$",
        description="letters, digits, - and _",
    )
    prefix: str = Field(
        "sounderd", pattern=f"^{_WORD}(/{_WORD})*$", description="letters, digits, -, _ and /"
    )
    products: tuple[catalogue.ProductName, ...] = Field(
        catalogue.DEFAULT, min_length=1, description=catalogue.EXPECTED
    )
    packing: Literal["exact", "compact"] = Field("exact", description="exact or compact")
    broker: Broker | None = None
    embedded: Embedded = Embedded()
    metrics: Metrics = Metrics()
    forecasts: ForecastSettings = ForecastSettings()
    files: FileSettings = FileSettings()
    feed: Feed = Feed()
    bias: Bias = Bias()
    gaps: GapSettings = GapSettings()
    broadband: Broadband = Broadband()
    super: Super = Super()
    clearing: ClearingSettings = ClearingSettings()
    synthetic: SyntheticSettings = SyntheticSettings()
    sounding: Sounding = Sounding()
    log: Log = Log()
    platforms: dict[Annotated[str, Field(pattern=r"^[a-z0-9-]{1,32}$")], int] = Field(
        default_factory=dict,
        max_length=100,  # each brings state, files and metric series of its own
        description="a lower-case name = its WMO number, for at most 100",
    )
    owns: tuple[str, ...] | None = Field(None, min_length=1, description="a list of platforms")

    @model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, given: Any) -> Any:
        return normalised(given, cls)

    @field_validator("owns")
    @classmethod
    def _are_platforms(
        cls, names: tuple[str, ...] | None, others: ValidationInfo
    ) -> tuple[str, ...] | None:
        known = instruments.platforms() | others.data.get("platforms", {})
        for name in names or ():
            if not platform_name(name, known):
                raise ValueError(f"holds {name!r}, which is unknown; declare it in [platforms]")
        return names and tuple(platform_name(name, known) or name for name in names)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @property
    def broker_in_use(self) -> Broker:
        return self.broker or self.embedded.as_broker

    @property
    def known_platforms(self) -> dict[str, int]:
        return instruments.platforms() | self.platforms

    @property
    def forecast_dir(self) -> Path:
        """The service's folder of forecasts."""
        return self.forecasts.dir or self.state_dir / "forecasts"

    @property
    def imager_bands(self) -> dict[str, tuple[int, ...]]:
        """By instrument, the bands of a geostationary image that are to be read."""
        return self.synthetic.channels.model_dump()


def load(path: Path | None) -> Config:
    """Read and check the config. With no file, it is the defaults and the environment."""
    source = Source(path)
    given = _anchored(source.table, path.parent) if path else {}
    # BaseSettings would take a key such as _env_file as an argument of its own.
    if hidden := [key for key in given if key.startswith("_")]:
        raise UsageError(f"{source.place(hidden[:1])}: {hidden[0]} is not a setting")
    try:
        return Config(**given)
    except SettingsError as error:
        raise UsageError(f"environment: {error}; name a key as {ENV_PREFIX}BROKER__PORT") from None
    except ValidationError as errors:
        reasons = (source.explain(error, Config, ENV_PREFIX) for error in errors.errors())
        raise UsageError("\n".join(reasons)) from None


def _anchored(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths relative to the file, so that it means the same from any working directory."""

    def anchor(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _anchored(value, folder)
        if isinstance(value, list):
            return [anchor(key, item) for item in value]
        is_path = isinstance(value, str) and key.split("_")[-1] in ("dir", "file", "files")
        return str(folder / Path(value).expanduser()) if is_path else value

    return {key: anchor(key, value) for key, value in table.items()}
