"""Delivery of alerts, recorder orders and health messages to commands, webhooks and people."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial

from monitor.archive.database import Delivery
from monitor.config import Settings
from monitor.formats.text.alert_wording import opening, sentence
from monitor.messages import Alert, Health, Message, Recorder
from monitor.outputs.addresses import Address, addresses, addresses_of_rule
from monitor.outputs.guard import Guard
from monitor.outputs.notifier import Notifier
from monitor.outputs.receivers import Outcomes, Receiver, Route, routes_of_rule
from monitor.pipeline.publishing import instance_name
from monitor.policy.alerts.coverage import Shortfalls
from monitor.policy.notices.alerts import AlertDigest
from monitor.policy.notices.digest import Digest
from monitor.policy.notices.stations import StationDigest

logger = logging.getLogger(__name__)

_RECORDER = "recorder command"


def owed(message: Message, settings: Settings) -> list[Delivery]:
    """Return a delivery for each receiver that should get an alert, or none for other messages."""
    if not isinstance(message, Alert):
        return []
    names = []
    for rule in settings.alert:
        if rule.name == message.rule:
            routes = routes_of_rule(rule, settings.late_after_s)
            names += [name for name, route in routes if route.wants(message)]
            names += [address.name for address in addresses_of_rule(rule)]
    return [Delivery(name, message, time.time()) for name in names]


class Deliveries:
    """The receivers that the settings name, each with its own queue.

    `on_settled` is called for each delivery of an alert once it is no longer pending, whether it
    succeeded, failed or was dropped. `now` reads the daemon's clock.
    """

    def __init__(
        self,
        settings: Settings,
        tasks: asyncio.TaskGroup,
        on_settled: Callable[[Delivery], None],
        now: Callable[[], float],
    ) -> None:
        self.outcomes: Counter[tuple[str, str]] = Counter()
        self._receivers: dict[str, Receiver | Notifier] = {}
        self._settings, self._tasks, self._on_settled, self._now = settings, tasks, on_settled, now
        self._wanted: list[str] = []
        self._of_health: list[str] = []
        self._started: set[str] = set()
        self._guard = Guard()

    def start(self, undelivered: Sequence[Delivery], alerts: Sequence[Alert]) -> None:
        """Start the receivers, and queue the deliveries that the previous run left `undelivered`.

        `alerts` are the previous run's alerts. People are assumed to have been notified of each one
        that is not among the undelivered.
        """
        untold = {(d.receiver, d.message.id, d.message.revision) for d in undelivered}
        for address in addresses(self._settings):
            told = [a for a in alerts if (address.name, a.id, a.revision) not in untold]
            self._add_notifier(address, told)
        self.configure(self._settings)
        self._tasks.create_task(self._close_guard_at_end())
        for delivery in undelivered:
            if receiver := self._receivers.get(delivery.receiver):
                receiver.put(delivery)
            else:
                name, message, _ = delivery
                logger.warning("%s is gone, and does not get %s", name, message.id)
                self._on_settled(delivery)

    async def _close_guard_at_end(self) -> None:
        with closing(self._guard):
            await asyncio.Future()

    def configure(self, settings: Settings) -> None:
        """Apply new settings. A receiver that they still name keeps its queue."""
        self._settings, late_after_s = settings, settings.late_after_s
        routes = dict(
            item for rule in settings.alert for item in routes_of_rule(rule, late_after_s)
        )
        if (recorder := settings.recorder).command:
            with suppress(OSError):  # The first order retries this, and reports any failure.
                self._guard.start()
            send = partial(self._guard.send, recorder.command, recorder.command_timeout_s)
            routes[_RECORDER] = Route(send)
        for name, route in routes.items():
            if isinstance(receiver := self._receivers.get(name), Receiver):
                receiver.route = route
            else:
                on_settled = (lambda _: None) if name == _RECORDER else self._on_settled
                self._run(name, Receiver(route, Outcomes(name, self.outcomes), on_settled))
        for address in (people := list(addresses(settings))):
            if isinstance(notifier := self._receivers.get(address.name), Notifier):
                notifier.address = address
            else:
                self._add_notifier(address, [])
        self._wanted = [*routes, *(address.name for address in people)]
        self._of_health = [address.name for address in people if address.rule is None]

    def _add_notifier(self, address: Address, told: Sequence[Alert]) -> None:
        settings = self._settings
        digest: Digest = (
            AlertDigest(told, settings.late_after_s)
            if address.rule
            else StationDigest(instance_name(settings), settings.is_test)
        )
        outcomes, link = Outcomes(address.name, self.outcomes), settings.http.public_url
        self._run(
            address.name, Notifier(address, digest, outcomes, self._on_settled, self._now, link)
        )

    def _run(self, name: str, receiver: Receiver | Notifier) -> None:
        self._receivers[name] = receiver
        self._tasks.create_task(receiver.run())

    def put(self, message: Message) -> None:
        if isinstance(message, Alert):
            self._put_alert(message)
        elif isinstance(message, Recorder):
            # The command is not run for a renewed start, since the recorder is already on.
            is_renewal = message.state == "start" and message.id in self._started
            (self._started.add if message.state == "start" else self._started.discard)(message.id)
            if _RECORDER in self._wanted and not is_renewal:
                self._receivers[_RECORDER].put(Delivery(_RECORDER, message, time.time()))
        elif isinstance(message, Health | Shortfalls):
            for name in self._of_health:
                self._receivers[name].put(Delivery(name, message, time.time()))

    def _put_alert(self, alert: Alert) -> None:
        if alert.state != "updated":
            words = opening(alert.test, alert.state, alert.late) + sentence(alert)
            level = logging.WARNING if alert.late else logging.INFO
            logger.log(level, "alert %s: %s", alert.rule, words)
        # Time spent waiting for the locator's thread counts towards the alert's lateness, just as
        # time in a receiver's queue does.
        waited_s = 0.0 if alert.late else max(self._now() - alert.decided_at, 0.0)
        for name, _, queued_at in owed(alert, self._settings):
            self._receivers[name].put(Delivery(name, alert, queued_at - waited_s))

    def depths(self) -> dict[str, int]:
        """Return each receiver's queue length. Any thread may call this method and `problems`."""
        return {name: receiver.depth for name, receiver in dict(self._receivers).items()}

    def problems(self) -> list[str]:
        found = ((name, self._receivers[name].outcomes.problem) for name in self._wanted)
        return [f"{name}: {problem}" for name, problem in found if problem]

    async def drained(self) -> None:
        await asyncio.gather(*(receiver.drained() for receiver in self._receivers.values()))
