"""Takes a broker's settings, and gives the daemons' messages as a consumer gets them."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress

from monitor.config.outputs import MqttSettings
from monitor.errors import OnsetdError
from monitor.messages import INTERNAL, Message, parse
from monitor.outputs.mqtt.connection import BrokerError, Incoming, Login, connect, tls_context

logger = logging.getLogger(__name__)

_RETRY_S = 1.0


async def watch(settings: MqttSettings, listener: Callable[[Message], object]) -> None:
    """Over any number of connections, until it is cancelled or `listener` raises."""
    tls_context(settings)
    failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def receive(incoming: Incoming) -> None:
        try:
            with suppress(OnsetdError):
                if (message := parse(incoming.payload)).type not in INTERNAL:
                    listener(message)
        except Exception as error:
            if not failure.done():
                failure.set_exception(error)

    login, problem = Login(f"onsetd-watch-{secrets.token_hex(4)}"), None
    while True:
        try:
            connection = await connect(settings, login, receive)
            try:
                if refused := await connection.subscribe(["#"], qos=1):
                    raise BrokerError(f"it refuses the subscription: {refused['#']}")
                logger.info("watching %s/# on %s", settings.prefix, settings.broker_name)
                problem = None
                await connection.unless_lost(failure)
            finally:
                connection.close()
        except BrokerError as error:
            if str(error) != problem:
                logger.warning("broker %s: %s; trying again", settings.broker_name, error)
            problem = str(error)
            await asyncio.sleep(_RETRY_S)
