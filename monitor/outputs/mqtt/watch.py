"""A subscriber to the daemons' messages, for `onsetd watch` and the demo."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from monitor.config.outputs import MqttSettings
from monitor.errors import OnsetdError
from monitor.messages import INTERNAL, Message, parse
from monitor.outputs.mqtt.connection import TIMEOUT_S, tls_context

logger = logging.getLogger(__name__)

_RETRY_S = 1.0


async def watch(settings: MqttSettings, listener: Callable[[Message], object]) -> None:
    """Pass each public message to `listener`, until the task is cancelled or `listener` raises.

    A connection that fails is logged once and tried again.
    """
    problem = None
    while True:
        try:
            async with _client(settings) as client:
                (granted,) = await client.subscribe(f"{settings.prefix}/#", qos=1)
                if getattr(granted, "is_failure", False):
                    raise aiomqtt.MqttError("it refuses the subscription; check its ACL")
                logger.info("watching %s/# on %s", settings.prefix, settings.broker_name)
                problem = None
                async for received in client.messages:
                    with suppress(OnsetdError):  # Anyone may publish anything there.
                        if (message := parse(received.payload)).type not in INTERNAL:
                            listener(message)
        except aiomqtt.MqttError as error:
            if str(error) != problem:
                logger.warning("broker %s: %s; trying again", settings.broker_name, error)
            problem = str(error)
            await asyncio.sleep(_RETRY_S)


def _client(settings: MqttSettings) -> aiomqtt.Client:
    return aiomqtt.Client(
        *settings.host_and_port,
        identifier=f"onsetd-watch-{secrets.token_hex(4)}",
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        tls_context=tls_context(settings),
        keepalive=settings.keepalive_s,
        timeout=TIMEOUT_S,
    )
