"""How a file was made: the software, the station and the settings."""

import json
from typing import TYPE_CHECKING, NamedTuple, Self

from daemon import catalogue
from daemon.messages.product import SOFTWARE

if TYPE_CHECKING:  # the writer's process starts faster without it
    from daemon.config import Config

_UNKNOWN_SATELLITE = 1023  # the missing value of common code table C-5


class Provenance(NamedTuple):
    software: str
    instance: str
    settings: str  # JSON
    centre: int  # common code table C-11
    satellite: int  # common code table C-5

    @classmethod
    def of(cls, config: "Config", platform: str, product: str) -> Self:
        sections = {*spec.settings} if (spec := catalogue.spec_of(product)) else set()
        settings = config.model_dump(mode="json", include=sections)
        if product == "filled" and config.files.filled_tb:
            settings["files"] = {"filled_tb": True}
        return cls(
            SOFTWARE,
            config.instance,
            json.dumps(settings),
            config.files.centre,
            # A platform may have left the config while its scans waited.
            config.known_platforms.get(platform, _UNKNOWN_SATELLITE),
        )
