"""What the commands share."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

REJECTED, WRONG_CALL = 1, 2  # exit statuses

ConfigFile = Annotated[
    Path | None,
    Option("--config", metavar="FILE", envvar="SOUNDERD_CONFIG", help="A TOML config."),
]


def say(text: object) -> None:
    print(text, file=sys.stderr)
