"""The MQTT adapter: the only code that knows aiomqtt, or the paho client beneath it."""

import asyncio
import logging
import os
import socket
import ssl
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiomqtt

from daemon.config import Broker
from daemon.errors import UsageError

_QOS = 1
_KEEPALIVE_SECONDS = 20
_TIMEOUT_SECONDS = 30  # for any answer; a broker silent for longer is taken as gone

# The libraries log each failure that they also raise, and we report once.
_QUIET = logging.getLogger("mqtt")
_QUIET.setLevel(logging.CRITICAL)


class BrokerError(Exception):
    """The broker cannot be reached, refused something, or went away."""


@dataclass(frozen=True)
class Session:
    """A persistent session: the broker keeps what is not acknowledged, and what comes meanwhile."""

    identifier: str
    will_topic: str
    will: bytes


@dataclass(frozen=True)
class Delivery:
    topic: str
    payload: bytes
    arrived: float  # on the monotonic clock
    receipt: "Receipt"


@dataclass(frozen=True)
class Receipt:
    """Acknowledges a delivery, on the connection that made it and no other."""

    link: "Link"
    number: int | None  # None at QoS 0

    def acknowledge(self) -> None:
        if self.number is not None:
            self.link.acknowledge(self.number)


class Link:
    """One connection. It is not used again once it has failed."""

    def __init__(self, client: aiomqtt.Client, manual: bool) -> None:
        self._client = client
        # aiomqtt has no public way to acknowledge by hand, or to stop reading.
        self._paho: Any = client._client
        self._paho.manual_ack_set(manual)
        self._manual = manual
        self._unacknowledged: dict[int, bool] = {}  # in order of arrival; True once done with

    async def subscribe(self, topic: str) -> None:
        try:
            with _translated():
                [granted] = await self._client.subscribe(topic, _QOS)
        except ValueError:
            raise UsageError(f"{topic!r} is not an MQTT topic filter") from None
        if granted != _QOS:
            raise BrokerError(f"the broker refused a QoS 1 subscription to {topic}")

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Returns once the broker has taken the message."""
        with _translated():
            await self._client.publish(topic, payload, _QOS, retain)

    async def publish_all(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """In order, without waiting for one before sending the next."""
        sending = (self.publish(topic, payload) for topic, payload in messages)
        for outcome in await asyncio.gather(*sending, return_exceptions=True):
            if outcome:
                raise outcome

    async def deliveries(self) -> AsyncIterator[Delivery]:
        """Ends only by raising BrokerError."""
        with _translated():
            async for message in self._client.messages:
                number = message.mid if self._manual and message.qos else None
                if number in self._unacknowledged:
                    continue  # NATS sends again what we have held for long
                if number is not None:
                    self._unacknowledged[number] = False
                receipt = Receipt(self, number)
                yield Delivery(message.topic.value, message.payload, time.monotonic(), receipt)

    def acknowledge(self, number: int) -> None:
        """MQTT wants acknowledgements in order of arrival, so this one may wait for others."""
        if number in self._unacknowledged:
            self._unacknowledged[number] = True
        while self._unacknowledged.get(oldest := next(iter(self._unacknowledged), -1)):
            del self._unacknowledged[oldest]
            self._paho.ack(oldest, _QOS)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the socket unread, so that a backlog stays in the broker."""
        loop, connection = asyncio.get_running_loop(), self._paho.socket()
        if connection:
            loop.remove_reader(connection.fileno())
        try:
            yield
        finally:
            if connection and self._paho.socket() is connection:
                loop.add_reader(connection.fileno(), self._read)

    def _read(self) -> None:
        self._paho.loop_read()
        while isinstance(connection := self._paho.socket(), ssl.SSLSocket) and connection.pending():
            self._paho.loop_read()

    def _discard(self) -> None:
        """A packet number means another message on the next connection, so forget them all."""
        self._unacknowledged.clear()
        self._paho._sock_close()  # aiomqtt leaves it open after a refusal or a time-out
        if (ended := self._client._disconnected).done() and not ended.cancelled():
            ended.exception()  # or asyncio logs it as never retrieved


class Connector:
    """Makes connections. Certificates and passwords are read once, so a bad one stops the start."""

    def __init__(self, broker: Broker) -> None:
        self.address = f"{broker.host}:{broker.port}"
        self._broker = broker = _with_credentials(broker)
        self._password = broker.password.get_secret_value() if broker.password else None
        self._tls: ssl.SSLContext | None = None
        key = "password_file"
        try:
            if broker.password_file:
                self._password = broker.password_file.read_text("utf-8-sig").rstrip("\r\n")
            if broker.tls:
                key = "ca_file"
                self._tls = ssl.create_default_context(cafile=broker.ca_file)
                key = "cert_file"
                if broker.cert_file:
                    self._tls.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except (OSError, UnicodeError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise UsageError(f"broker.{key}: cannot use {getattr(broker, key)}: {reason}") from None

    @asynccontextmanager
    async def connect(self, session: Session | None = None) -> AsyncIterator[Link]:
        """With a session, each delivery must be acknowledged through its receipt."""
        client = aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._broker.username,
            password=self._password,
            tls_context=self._tls,
            identifier=session.identifier if session else None,
            clean_session=session is None,
            will=aiomqtt.Will(session.will_topic, session.will, _QOS, True) if session else None,
            keepalive=_KEEPALIVE_SECONDS,
            timeout=_TIMEOUT_SECONDS,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        link = Link(client, manual=session is not None)
        try:
            with _translated():
                await client.__aenter__()
            # After a failure the socket is only closed, and so the broker publishes the will.
            yield link
            with suppress(aiomqtt.MqttError):
                await client.__aexit__(None, None, None)
        finally:
            link._discard()


def _with_credentials(broker: Broker) -> Broker:
    """A secret that the config needs and does not give may come by systemd's LoadCredential."""
    if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
        return broker
    password, key = Path(folder, "sounderd.password"), Path(folder, "sounderd.key")
    found = {}
    if broker.username and not (broker.password or broker.password_file) and password.exists():
        found["password_file"] = password
    if broker.cert_file and not broker.key_file and key.exists():
        found["key_file"] = key
    return broker.model_copy(update=found)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except aiomqtt.MqttError as error:
        raise BrokerError(str(error).replace(" during message iteration", "")) from None
