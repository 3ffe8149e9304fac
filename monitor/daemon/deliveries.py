"""Takes recorder orders and alerts, and queues them for their commands and webhooks."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from monitor.archive.database import Delivery
from monitor.config import Settings
from monitor.messages import Alert, Message, Recorder
from monitor.outputs.receivers import Receiver, Route, post_webhook, run_command

logger = logging.getLogger(__name__)

_RECORDER = "recorder command"


def owed(message: Message, settings: Settings) -> list[Delivery]:
    """An alert's deliveries. A receiver's name is stored with each, and labels its metrics."""
    if not isinstance(message, Alert):
        return []
    return [Delivery(name, message, time.time()) for name, _ in _routes(settings, message.rule)]


def _routes(settings: Settings, rule_name: str) -> Iterator[tuple[str, Route]]:
    for rule in (rule for rule in settings.alert if rule.name == rule_name):
        waits = settings.late_after_s, rule.expire_after_s
        if rule.webhook:
            yield f"webhook {rule.name}", Route(partial(post_webhook, rule), *waits)
        if rule.command:
            send = partial(run_command, rule.command, rule.timeout_s)
            yield f"command {rule.name}", Route(send, *waits)


class Deliveries:
    """`on_settled` is told of each alert's delivery that is no longer owed."""

    def __init__(
        self, settings: Settings, tasks: asyncio.TaskGroup, on_settled: Callable[[Delivery], None]
    ) -> None:
        self.outcomes: Counter[tuple[str, str]] = Counter()
        self._receivers: dict[str, Receiver] = {}
        self._settings, self._tasks, self._on_settled = settings, tasks, on_settled
        self._wanted: list[str] = []
        self._started: set[str] = set()

    def start(self, undelivered: Iterable[Delivery]) -> None:
        """What an earlier run still owed goes first."""
        self.configure(self._settings)
        for delivery in undelivered:
            if receiver := self._receivers.get(delivery.receiver):
                receiver.put(delivery)
            else:
                name, message, _ = delivery
                logger.warning("%s is gone, and does not get %s", name, message.id)
                self._on_settled(delivery)

    def configure(self, settings: Settings) -> None:
        """A receiver that stays keeps its queue."""
        routes = dict(item for rule in settings.alert for item in _routes(settings, rule.name))
        if (recorder := settings.recorder).command:
            send = partial(run_command, recorder.command, recorder.command_timeout_s)
            routes[_RECORDER] = Route(send)
        for name, route in routes.items():
            if name not in self._receivers:
                on_settled = (lambda _: None) if name == _RECORDER else self._on_settled
                self._receivers[name] = Receiver(name, route, self.outcomes, on_settled)
                self._tasks.create_task(self._receivers[name].run())
            self._receivers[name].route = route
        self._settings, self._wanted = settings, list(routes)

    def put(self, message: Message) -> None:
        for delivery in owed(message, self._settings):
            self._receivers[delivery.receiver].put(delivery)
        if isinstance(message, Recorder):
            # A renewed start changes nothing for a relay.
            is_renewal = message.state == "start" and message.id in self._started
            (self._started.add if message.state == "start" else self._started.discard)(message.id)
            if _RECORDER in self._wanted and not is_renewal:
                self._receivers[_RECORDER].put(Delivery(_RECORDER, message, time.time()))

    def depths(self) -> dict[str, int]:
        """By receiver. Any thread may call this and `problems`."""
        return {name: receiver.depth for name, receiver in dict(self._receivers).items()}

    def problems(self) -> list[str]:
        found = ((name, self._receivers[name].problem) for name in self._wanted)
        return [f"{name}: {problem}" for name, problem in found if problem]

    async def drained(self) -> None:
        for receiver in list(self._receivers.values()):
            await receiver.drained()
