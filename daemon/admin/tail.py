"""`sounderd tail`: one line for each message on some topics, and optionally a recording of them."""

import asyncio
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from daemon.config import Config
from daemon.errors import Rejected, printable
from daemon.messages import codec
from daemon.messages.topics import Topics
from daemon.mqtt.client import BrokerError, Connector
from daemon.times import iso_time

# A message is described by the first of these arrays that it has.
_MAIN_ARRAYS = "tb", "radiance", "mean", "temperature", "departure"


async def tail(
    config: Config, filters: Sequence[str], count: int | None, record: Path | None
) -> None:
    """Until `count` messages have come. It keeps no session, so it misses any sent while away."""
    connector, topics = Connector.of(config), Topics(config.prefix)
    filters = filters or [topics.all_products, topics.rejected]
    seen, watching = 0, None
    with record.open("ab", buffering=0) if record else nullcontext() as recording:
        while True:
            try:
                async with connector.connect() as link:
                    for topic in filters:
                        await link.subscribe(topic)
                    print(f"watching {' '.join(filters)} at {connector.address}", file=sys.stderr)
                    watching = True
                    async for delivery in link.deliveries():
                        try:
                            text = describe(codec.unpack(delivery.payload))
                            if recording:
                                recording.write(delivery.payload)
                        except Rejected as rejection:
                            text = rejection.reason
                            if delivery.topic.startswith(f"{config.prefix}/files/"):  # JSON
                                text = delivery.payload[:8192].decode(errors="replace")
                        print(printable(f"{delivery.topic}  {text}"), flush=True)
                        if (seen := seen + 1) == count:
                            return
            except BrokerError as error:
                if watching is None:
                    raise BrokerError(f"no broker at {connector.address}: {error}") from None
                if watching:
                    print(f"lost the broker ({error}); trying again", file=sys.stderr)
                watching = False
                await asyncio.sleep(1)


def describe(message: dict[Any, Any]) -> str:
    """A scan, product, rejection or status, in a few words."""
    try:
        if "cause" in message:
            return f"{message['cause']}: {message['reason']}"
        if "status" in message:
            return f"{message['status']} ({message['software']})"
        name = next(name for name in _MAIN_ARRAYS if name in message)
        values = codec.to_array(message[name])
        words = [iso_time(message["time"]), f"{name} {' x '.join(map(str, values.shape))}"]
        if "flags" in message:
            usable = codec.to_array(message["flags"]) & 1 == 0
            words.append(f"usable {usable.mean():.0%}")
            if "bias" in message and usable.any():
                bias = codec.to_array(message["bias"])[usable]
                words.append(f"bias {np.sqrt(np.mean(bias**2)):.2f} K rms")
            if message["background"] != "none":
                words.append(f"background {message['background']}")
        return "  ".join(words)
    except (KeyError, ValueError, TypeError, OverflowError, IndexError, StopIteration):
        return f"a map of {len(message)} fields"
