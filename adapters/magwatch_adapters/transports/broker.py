"""One connection to an MQTT broker, with its failures put in an operator's words.

aiomqtt leaves a socket and a task behind when connecting fails, and is slow to notice a broker that
hangs up without answering. Mending both takes the paho client inside it.
"""

import asyncio
import socket
import ssl
import traceback
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import Client as PahoClient

from magwatch_adapters.errors import InputError
from magwatch_adapters.settings import BrokerSettings
from magwatch_adapters.transports.link import LinkError, describe

_LONGEST_ANSWER_S = 10
_BAD_LOGIN_CODES = (4, 5, 134, 135)


@asynccontextmanager
async def connect(
    settings: BrokerSettings, *, will: aiomqtt.Will | None = None, identifier: str | None = None
) -> AsyncIterator[aiomqtt.Client]:
    """A connected client. Every failure, in connecting or within the block, is a `LinkError`.

    Only leaving the block normally takes leave of the broker; otherwise it sends the will.
    """
    try:
        password, tls_context = settings.read_password(), _tls_context(settings)
    except InputError as error:
        raise LinkError(f"cannot log in to the broker at {settings.address}: {error}") from None
    client = aiomqtt.Client(
        settings.host,
        settings.active_port,
        username=settings.username,
        password=password,
        identifier=identifier,
        will=will,
        keepalive=settings.keepalive_s,
        timeout=min(2 * settings.keepalive_s, _LONGEST_ANSWER_S),
        tls_context=tls_context,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    paho_of(client).disable_logger()
    await _enter(client, settings)
    try:
        yield client
        await client.__aexit__(None, None, None)
    except aiomqtt.MqttError as error:
        raise _lost(settings, error) from None
    except ExceptionGroup as group:
        if group.split(aiomqtt.MqttError)[1] is not None:
            raise
        raise _lost(settings, group) from None
    finally:
        _discard(client)


async def until_disconnected(client: aiomqtt.Client) -> None:
    """Raises as soon as the link drops, which a pending publish does not."""
    async for _ in client.messages:
        pass


def check_credentials(settings: BrokerSettings) -> None:
    """Raises `InputError` if the password or a certificate cannot be read."""
    settings.read_password()
    _tls_context(settings)


def paho_of(client: aiomqtt.Client) -> PahoClient:
    return client._client


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not settings.encrypted:
        return None
    place = f"ca_file: {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            place = f"cert_file and key_file: {settings.cert_file}, {settings.key_file or 'none'}"
            # An empty password fails at once, where none would prompt on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except ssl.SSLError:
        raise InputError(f"{place}: not PEM, or a key that is encrypted or not its own") from None
    except OSError as error:
        raise InputError(f"{place}: {describe(error)}") from None
    return context


async def _enter(client: aiomqtt.Client, settings: BrokerSettings) -> None:
    paho = paho_of(client)
    forget_socket = paho.on_socket_close
    loop = asyncio.get_running_loop()
    started_s = loop.time()

    def fail_unless_answered() -> None:
        if not entering.done() and not client._connected.done():
            # The client also closes the socket itself, when the keepalive runs out.
            gave_up = loop.time() - started_s >= settings.keepalive_s
            client._connected.set_exception(TimeoutError() if gave_up else ConnectionAbortedError())

    def on_socket_close(*arguments: Any) -> None:
        if forget_socket:
            forget_socket(*arguments)
        if not loop.is_closed():
            loop.call_soon_threadsafe(fail_unless_answered)

    paho.on_socket_close = on_socket_close
    entering = asyncio.create_task(client.__aenter__(), name=f"connect to {settings.address}")
    try:
        # The thread that connects cannot be cancelled, so its socket is closed when it is done.
        await asyncio.shield(entering)
    except asyncio.CancelledError:
        entering.add_done_callback(lambda _: _discard(client, entering))
        if paho.socket():
            entering.cancel()
        raise
    except (aiomqtt.MqttError, OSError, ValueError) as error:
        _discard(client)
        # After a failed TLS handshake, only these frames hold the socket.
        traceback.clear_frames((error.__context__ or error).__traceback__)
        cause = _why_refused(error, settings)
        raise LinkError(f"cannot connect to the broker at {settings.address}: {cause}") from None


def _discard(client: aiomqtt.Client, *others: asyncio.Future[Any]) -> None:
    def close() -> None:
        paho_of(client)._sock_close()
        for future in (client._connected, client._disconnected, *others):
            with suppress(asyncio.CancelledError, asyncio.InvalidStateError):
                future.exception()

    # After the callbacks with which aiomqtt may be about to watch the socket.
    asyncio.get_running_loop().call_soon(close)


def _why_refused(error: Exception, settings: BrokerSettings) -> str:
    if isinstance(error, aiomqtt.MqttCodeError):
        if getattr(error.rc, "value", error.rc) not in _BAD_LOGIN_CODES:
            return f"it refused the connection ({error.rc})"
        if settings.username is None:
            return "not authorised: it wants a username and password"
        return f"not authorised: wrong username or password for {settings.username}"

    cause = error.__context__ if isinstance(error, aiomqtt.MqttError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({cause.verify_message.rstrip('.')});"
            " check ca_file, host and this computer's clock"
        )
    if isinstance(cause, ConnectionAbortedError) and settings.encrypted:
        wish = "may not accept this" if settings.cert_file else "may want a"
        return f"it hung up without answering; it {wish} client certificate (cert_file)"
    if isinstance(cause, ConnectionAbortedError):
        return "it hung up without answering; it may want TLS (tls or ca_file)"
    if isinstance(cause, ssl.SSLError | ConnectionResetError) and settings.encrypted:
        return "the TLS handshake failed; check that this port uses TLS, and cert_file"
    return describe(cause) if isinstance(cause, OSError) else str(error)


def _lost(settings: BrokerSettings, error: Exception) -> LinkError:
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
    frozen = "timed out" in str(error) or "Keep alive" in str(error.__cause__)
    cause = "it stopped answering" if frozen else "the connection was closed"
    return LinkError(f"lost the broker at {settings.address}: {cause}")
