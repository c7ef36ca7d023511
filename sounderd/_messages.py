"""Messages to and from bytes, and products from a broker."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Mapping
from contextlib import suppress
from typing import Any

from daemon.messages import codec
from daemon.messages.scan import admit
from daemon.mqtt.client import BrokerError, Connector, Session
from sounderd import _arguments, _errors
from sounderd._arguments import Message, Settings

log = logging.getLogger("sounderd")

_RETRY_SECONDS = 1.0


def encode(scan: Mapping[str, Any]) -> bytes:
    """A scan as the bytes to publish on `sounderd/in/{platform}/{instrument}`.

    A product that `decode` gave is encoded as it is.

    Raises:
        ValueError: if the service would reject the scan's form, with the reason that it would give.
    """
    if not isinstance(scan, Mapping):
        raise TypeError(f"expected one scan's dict; found {type(scan).__name__}")
    message = _arguments.plain(scan)
    if not {"product", "id"} <= message.keys():
        with _errors.translated():  # the station may have declared a platform that we do not know
            admit(message, [str(message.get("platform")).lower()])
    return codec.pack(message)


def decode(payload: bytes | bytearray | memoryview) -> Message:
    """A scan, a product or any other of sounderd's msgpack messages, with NumPy's arrays.

    Raises:
        ValueError: if the bytes are not such a message.
    """
    with _errors.translated():
        message = codec.unpack(bytes(payload))
    for name, value in message.items():
        if isinstance(value, dict) and {"dtype", "shape"} <= value.keys():
            try:
                message[name] = codec.to_array(value).copy()
            except ValueError as error:
                raise ValueError(f"{name} {error}") from None
        elif isinstance(value, list) and value:
            with suppress(ValueError):  # names stay a list
                message[name] = codec.to_array(value)
    return message


async def subscribe(
    product: str = "+",
    *,
    platform: str = "+",
    instrument: str = "+",
    host: str | None = None,
    port: int | None = None,
    session: str | None = None,
    config: Settings = None,
) -> AsyncGenerator[Message, None]:
    """Products from a broker as they are made, each as `decode` gives it: `async for one in ...`.

    It subscribes when the first is asked for, and reconnects for ever once it has. A product may
    come twice, with the same `id`.

    Args:
        product, platform, instrument: which are wanted; by default, all.
        host, port: of the broker; by default the config's, or 127.0.0.1:1883.
        session: a name of your own, under which the broker keeps what comes while you are away. A
            product is then given up only when you ask for the next.
        config: as for `process`. Its `broker` section gives TLS and credentials.

    Raises:
        ConnectionError: if the first try to reach the broker fails.
    """
    with _errors.translated():
        settings = _arguments.config_of(config)
        address = {name: one for name, one in {"host": host, "port": port}.items() if one}
        connector = Connector.of(settings, **address)
    for name in (product, platform, instrument):
        if not name or "/" in name or "#" in name:
            raise ValueError(f"{name!r} is not the name of one product, platform or instrument")
    topic = f"{settings.prefix}/out/" + f"{platform}/{instrument}/{product}".lower()
    kept = Session(f"sounderd-consumer-{session}", "", b"") if session else None
    subscribed = None
    while True:
        try:
            async with connector.connect(kept) as link:
                with _errors.translated():
                    await link.subscribe(topic)
                subscribed = True
                log.info("subscribed to %s at %s", topic, connector.address)
                async for delivery in link.deliveries():
                    try:
                        message = decode(delivery.payload)
                    except ValueError as error:
                        log.warning("passed over a message on %r: %s", delivery.topic, error)
                    else:
                        yield message
                    delivery.receipt.acknowledge()
        except BrokerError as error:
            if subscribed is None:
                raise ConnectionError(f"no broker at {connector.address}: {error}") from None
            if subscribed:
                log.warning("lost the broker at %s (%s); trying again", connector.address, error)
            subscribed = False
            await asyncio.sleep(_RETRY_SECONDS)
