"""The config's [forecasts] section."""

from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from daemon.config.section import Positive, Section
from processors.atmosphere import Saturation

_NOAA_PAUSE_SECONDS = 10.0  # what NOMADS asks of scripts that use its filter


class ForecastSettings(Section):
    dir: Path | None = None
    poll_seconds: Positive = 2.0
    humidity_over: dict[str, Saturation] = Field(
        default_factory=dict, description='centre = "water", "ice", "gfs" or "ecmwf"'
    )

    # The rest are for `sounderd forecasts fetch`.
    latitude: float | None = Field(None, ge=-90, le=90, description="degrees north, -90 to 90")
    longitude: float | None = Field(None, ge=-180, le=360, description="degrees east, -180 to 360")
    # A satellite is heard within 2,500 km, and its swath reaches some 1,000 km further.
    radius_km: float = Field(3500.0, ge=100, description="a number from 100 up")
    hours_ahead: float = Field(12.0, ge=0, le=120, description="a number from 0 to 120")
    keep_hours: Positive = 48.0
    url: str = Field(
        "https://nomads.ncep.noaa.gov/cgi-bin/filter_gfs_0p25.pl",
        pattern=r"^(?i:https?)://[\w.:\[\]-]+(/[\w./~%-]*)?$",
        description="an http or https address, with no login or query",
    )
    pause_seconds: float = Field(_NOAA_PAUSE_SECONDS, ge=0, description="a number from 0 up")
    timeout_seconds: Positive = 600.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("needs both latitude and longitude, or neither")
        at_noaa = (urlsplit(self.url).hostname or "").endswith("noaa.gov")
        if at_noaa and self.pause_seconds < _NOAA_PAUSE_SECONDS:
            raise ValueError(f"has pause_seconds under the {_NOAA_PAUSE_SECONDS:g} that NOAA asks")
        return self
