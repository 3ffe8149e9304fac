"""Home Assistant's discovery messages, kept retained on the broker.

They use a connection of their own, since a broker may disconnect a client that writes outside its
ACL.
"""

import asyncio
import logging
import secrets
from collections.abc import Iterable

from monitor.config import Settings
from monitor.formats.feeds.home_assistant import Discovery, Retained
from monitor.messages import Event, Health, Message, Review
from monitor.outputs.mqtt.connection import BrokerError, Login, MqttConnection, connect
from monitor.system.background import until_one_fails

logger = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 30.0
# When the last event is retracted, the one before takes its place.
_REMEMBERED_EVENTS = 10


class HomeAssistantLink:
    """Announces the stations that this daemon picks, and the last event if it locates.

    `events` are those of an earlier run. `problem` says why nothing gets through.
    """

    def __init__(self, settings: Settings, instance: str, events: Iterable[Event]) -> None:
        mqtt, self._role = settings.mqtt, settings.role
        self._mqtt = mqtt.model_copy(update={"prefix": mqtt.home_assistant_prefix})
        self._discovery = Discovery(mqtt.prefix, mqtt.home_assistant_prefix, instance)
        self._login = Login(f"onsetd-{instance}-discovery-{secrets.token_hex(4)}")
        self.problem: str | None = None
        self._stations: set[str] = set()
        self._events: dict[str, Event] = {}
        self._unsent: Retained = {}
        self._wakeup = asyncio.Event()
        for event in events:
            self.receive(event)

    def receive(self, message: Message) -> None:
        message = message.event if isinstance(message, Review) else message
        if isinstance(message, Health) and self._role != "locate":
            if message.removed:
                self._stations.discard(message.station)
                self._put(dict.fromkeys(self._discovery.of_station(message.station), ""))
            elif message.station not in self._stations:
                self._stations.add(message.station)
                self._put(self._discovery.of_station(message.station))
        elif isinstance(message, Event) and self._role != "pick":
            before = self._last_event
            known = (self._events | {message.id: message}).values()
            standing = sorted((e for e in known if e.state != "retracted"), key=lambda e: e.time)
            self._events = {event.id: event for event in standing[-_REMEMBERED_EVENTS:]}
            if self._last_event is not before:
                self._put(self._discovery.last_event(self._last_event))

    @property
    def _last_event(self) -> Event | None:
        return next(reversed(self._events.values()), None)

    def _put(self, retained: Retained) -> None:
        self._unsent |= retained
        self._wakeup.set()

    async def run(self) -> None:
        wait_s = _FIRST_RETRY_S
        while True:
            try:
                connection = await connect(self._mqtt, self._login, lambda _: None)
                try:
                    await until_one_fails(connection.unless_lost(), self._publish(connection))
                finally:
                    connection.close()
            except BrokerError as error:
                wait_s = min(2 * wait_s, _LONGEST_RETRY_S) if self.problem else _FIRST_RETRY_S
                if (problem := f"Home Assistant's discovery: {error}") != self.problem:
                    logger.warning("%s", problem)
                self.problem = problem
            await asyncio.sleep(wait_s)

    async def _publish(self, connection: MqttConnection) -> None:
        """Publish everything again, since the broker may have lost it, and then each change."""
        if self._role != "pick":
            self._put(self._discovery.of_last_event())
            if self._last_event:
                self._put(self._discovery.last_event(self._last_event))
        for station in list(self._stations):
            self._put(self._discovery.of_station(station) if station in self._stations else {})
            await self._send_all(connection)
        while True:
            await self._send_all(connection)
            self.problem = None
            await self._wakeup.wait()

    async def _send_all(self, connection: MqttConnection) -> None:
        self._wakeup.clear()
        while self._unsent:
            topic, payload = next(iter(self._unsent.items()))
            if refusal := await connection.publish_and_wait(topic, payload, retain=True):
                raise BrokerError(f"it refuses {self._mqtt.prefix}/#: {refusal}; check its ACL")
            if self._unsent[topic] is payload:
                del self._unsent[topic]
