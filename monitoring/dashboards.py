"""The dashboards as Grafana reads them."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from monitoring.science import science
from monitoring.service import service

FOLDER = Path(__file__).parent / "grafana/dashboards"


def rendered() -> dict[str, str]:
    """JSON, by file name."""
    return {
        f"{make.__name__}.json": json.dumps(
            make().builder.build(), cls=JSONEncoder, indent=1, sort_keys=True
        )
        + "\n"
        for make in (service, science)
    }
