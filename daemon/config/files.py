"""The config's [files] section."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from daemon import catalogue
from daemon.config.section import Positive, Section
from daemon.times import BETWEEN_PASSES_SECONDS


class FileSettings(Section):
    dir: Path | None = None
    products: tuple[catalogue.ProductName, ...] = Field(
        catalogue.NAMES, description=catalogue.EXPECTED
    )
    format: Literal["netcdf", "bufr"] = "netcdf"
    filled_tb: bool = False
    gap_seconds: Positive = BETWEEN_PASSES_SECONDS
    silence_seconds: Positive = 120.0
    # No pass or image reaches either: a pass lasts 16 minutes at most, and a full disk is 3.1 GB.
    span_seconds: Positive = 1800.0
    size_megabytes: Positive = 4000.0
    backlog_megabytes: Positive = 10_000.0
    url: str | None = Field(
        None,
        pattern=r"^(?i:https?|s?ftp)://[!-~]{1,1000}$",
        description="an http, https, ftp or sftp address",
    )
    metadata_id: str | None = Field(
        None, pattern=r"^[!-~]{1,256}$", description="an identifier such as urn:wmo:md:CENTRE:NAME"
    )
    centre: int = Field(65535, ge=0, le=65535, description="a number from WMO's table C-11")
