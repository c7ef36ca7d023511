"""The MQTT adapter: the only code that knows aiomqtt, or the paho client beneath it."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt

from daemon.config import Broker, Config
from daemon.errors import UsageError
from daemon.mqtt.credentials import password_of, tls_of

_QOS = 1
_KEEPALIVE_SECONDS = 20
_TIMEOUT_SECONDS = 30  # for any answer; a broker silent for longer is taken as gone
# On a connection that only publishes, a ping may wait behind a large product. It is left to the
# session's connection to notice that the broker has gone.
_OUTLET_KEEPALIVE_SECONDS = 600
_SLOWEST_BYTES_PER_SECOND = 50_000  # a link that is any faster is given the time that it needs

# The libraries log each failure that they also raise, and we report once.
_QUIET = logging.getLogger("mqtt")
_QUIET.setLevel(logging.CRITICAL)


class BrokerError(Exception):
    """The broker cannot be reached, refused something, or went away."""


class HungUp(BrokerError):
    """The connection ended while the broker had yet to take a message."""


@dataclass(frozen=True)
class Session:
    """A persistent session: the broker keeps what is not acknowledged, and what comes meanwhile."""

    identifier: str
    will_topic: str  # empty for no will
    will: bytes


@dataclass(frozen=True)
class Delivery:
    topic: str
    payload: bytes
    arrived: float  # on the monotonic clock
    receipt: "Receipt"


@dataclass(eq=False)
class Receipt:
    """Acknowledges a delivery, on the connection that made it and no other."""

    link: "Link"
    message: tuple[str, bytes] | None  # until it is done with

    def acknowledge(self) -> None:
        self.message = None
        self.link.acknowledge()


class Link:
    """One connection. It is not used again once it has failed."""

    def __init__(self, connector: "Connector", client: aiomqtt.Client, manual: bool) -> None:
        self.connector, self._client = connector, client
        # aiomqtt has no public way to acknowledge by hand, or to stop reading.
        self._paho: Any = client._client
        self._paho.manual_ack_set(manual)
        self._manual = manual
        # In a session, answers may come behind a backlog; the keep-alive judges the broker.
        self._patience = math.inf if manual else _TIMEOUT_SECONDS
        self.resumed = False  # the broker had kept the session
        self._paused = self._heard = False
        self._unacknowledged: dict[int, Receipt] = {}  # by packet number, in order of arrival
        self._hook(self._paho)

    def _hook(self, paho: Any) -> None:
        connected, disconnected, queue = paho.on_connect, paho.on_disconnect, paho._packet_queue
        loop = asyncio.get_running_loop()

        def on_connect(client: Any, userdata: Any, flags: Any, *more: Any) -> None:
            self.resumed = flags.session_present
            connected(client, userdata, flags, *more)

        def on_disconnect(*arguments: Any) -> None:
            disconnected(*arguments)
            if not self._client._connected.done():  # which aiomqtt would wait out
                # In TLS 1.3 a client's certificate is judged after its side of the handshake.
                hint = "; does it accept our cert_file?" if paho._ssl else ""
                refusal = aiomqtt.MqttError(f"the broker hung up without an answer{hint}")
                self._client._connected.set_exception(refusal)

        def start_writing(connection: socket.socket) -> None:
            if paho.socket() is connection:  # aiomqtt would not ask whether it has closed meanwhile
                loop.add_writer(connection.fileno(), self._use_socket, paho.loop_write)

        paho.on_connect, paho.on_disconnect = on_connect, on_disconnect
        paho.on_socket_register_write = lambda _client, _userdata, connection: (
            loop.call_soon_threadsafe(start_writing, connection)
        )
        # paho slices off what is left of a packet at every write: a copy, unless it is a view.
        paho._packet_queue = lambda kind, packet, *more: queue(kind, memoryview(packet), *more)

    @property
    def owes(self) -> bool:
        """Whether any delivery is not yet acknowledged."""
        return bool(self._unacknowledged)

    async def subscribe(self, topic: str) -> None:
        try:
            with _translated():
                [granted] = await self._client.subscribe(topic, _QOS, timeout=self._patience)
        except ValueError:
            raise UsageError(f"{topic!r} is not an MQTT topic filter") from None
        if granted != _QOS:
            raise BrokerError(f"the broker refused a QoS 1 subscription to {topic}")

    async def unsubscribe(self, topics: list[str]) -> None:
        with _translated():
            await self._client.unsubscribe(topics, timeout=self._patience)

    async def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Returns once the broker has taken the message."""
        await self.publish_all([(topic, payload)], retain)

    async def publish_all(
        self, messages: Iterable[tuple[str, bytes]], retain: bool = False
    ) -> None:
        """In order, without waiting for one before sending the next."""
        if not (messages := list(messages)):
            return
        size, ended = sum(len(payload) for _, payload in messages), self._client._disconnected
        patience = self._patience + size / _SLOWEST_BYTES_PER_SECOND
        each = (self._client.publish(*one, _QOS, retain, timeout=patience) for one in messages)
        sending = asyncio.gather(*each, return_exceptions=True)
        try:
            # aiomqtt would wait out its time, although the connection had ended.
            either: list[asyncio.Future[Any]] = [sending, ended]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            failure = next(filter(None, sending.result()), None) if sending.done() else True
        finally:
            sending.cancel()
            sending.add_done_callback(lambda done: done.cancelled() or done.exception())
        if failure and ended.done():
            raise HungUp(f"it hung up while {size} bytes were being sent")
        if isinstance(failure, BaseException):
            with _translated():
                raise failure

    async def watch(self) -> None:
        """Ends only by raising BrokerError, as soon as the connection fails."""
        while not (ended := self._client._disconnected).done():
            await asyncio.wait([ended], timeout=1)
            if self._paused or self._heard:  # the answer to a ping is behind what we have not read
                self._paho._ping_t, self._heard = 0.0, False
        raise BrokerError(str(ended.exception() or "Disconnected"))

    async def deliveries(self) -> AsyncIterator[Delivery]:
        """Ends only by raising BrokerError."""
        with _translated():
            while True:
                # aiomqtt takes several turns of the loop to hand a message over, and reads another
                # at each. Its queue would so take in a whole backlog, in spite of our pauses.
                read = self._client._queue
                message = await anext(self._client.messages) if read.empty() else read.get_nowait()
                self._heard = True
                topic, payload = message.topic.value, message.payload
                receipt = Receipt(self, (topic, payload))
                if self._manual and message.qos:
                    # NATS sends again what we have held for long. If that crosses our answer, its
                    # number may have gone to a new message, which must not be passed over.
                    held = self._unacknowledged.get(message.mid)
                    if held and held.message == receipt.message:
                        continue
                    self._unacknowledged.pop(message.mid, None)
                    self._unacknowledged[message.mid] = receipt
                yield Delivery(topic, payload, time.monotonic(), receipt)

    def acknowledge(self) -> None:
        """MQTT wants acknowledgements in order of arrival, so each waits for those before it."""
        while self._unacknowledged:
            number, oldest = next(iter(self._unacknowledged.items()))
            if oldest.message:
                return
            del self._unacknowledged[number]
            self._paho.ack(number, _QOS)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the socket unread, so that a backlog stays in the broker."""
        loop, connection = asyncio.get_running_loop(), self._paho.socket()
        if connection:
            loop.remove_reader(connection.fileno())
        try:
            self._paused = True
            yield
        finally:
            self._paused = False
            if connection and self._paho.socket() is connection:
                loop.add_reader(connection.fileno(), self._use_socket, self._read)

    def _use_socket(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as error:  # as aiomqtt does, end the connection with it
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)

    def _read(self) -> None:
        self._paho.loop_read()
        while isinstance(connection := self._paho.socket(), ssl.SSLSocket) and connection.pending():
            self._paho.loop_read()

    def _discard(self) -> None:
        """A packet number means another message on the next connection, so forget them all."""
        self._unacknowledged.clear()
        self._paho._sock_close()  # aiomqtt leaves it open after a refusal or a time-out
        for outcome in (self._client._connected, self._client._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio logs it as never retrieved


class Connector:
    """Makes connections. Certificates and passwords are read once, so a bad one stops the start."""

    def __init__(self, broker: Broker, section: str = "broker") -> None:
        self.address = f"{broker.host}:{broker.port}"
        self._broker = broker
        self._password, self._tls = password_of(broker, section), tls_of(broker, section)

    @classmethod
    def of(cls, config: Config, **overrides: object) -> "Connector":
        """To the config's broker, or else to its embedded one. `overrides` replace its keys."""
        broker = config.broker_in_use.model_copy(update=overrides)
        return cls(broker, "broker" if config.broker else "embedded")

    @asynccontextmanager
    async def connect(
        self, session: Session | None = None, outlet: str | None = None
    ) -> AsyncIterator[Link]:
        """With a session, each delivery must be acknowledged through its receipt.

        `outlet` names a connection that only publishes.
        """
        will = None
        if session and session.will_topic:
            will = aiomqtt.Will(session.will_topic, session.will, _QOS, True)
        client = aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._broker.username,
            password=self._password,
            tls_context=self._tls,
            identifier=session.identifier if session else outlet,
            clean_session=session is None,
            will=will,
            keepalive=_OUTLET_KEEPALIVE_SECONDS if outlet else _KEEPALIVE_SECONDS,
            timeout=_TIMEOUT_SECONDS,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        link = Link(self, client, manual=session is not None)
        try:
            with _translated():
                await client.__aenter__()
            # After a failure the socket is only closed, and so the broker publishes the will.
            yield link
            with suppress(aiomqtt.MqttError):
                await client.__aexit__(None, None, None)
        finally:
            link._discard()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except aiomqtt.MqttError as error:
        raise BrokerError(str(error).replace(" during message iteration", "")) from None
