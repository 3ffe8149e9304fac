"""Takes recorder orders and alerts, and queues them for their commands and webhooks."""

import asyncio
from collections import Counter
from functools import partial

from monitor.config import Settings
from monitor.messages import Alert, Message, Recorder
from monitor.outputs.receivers import Receiver, Send, post_webhook, run_command

_RECORDER = "recorder command"


class Deliveries:
    def __init__(self, tasks: asyncio.TaskGroup) -> None:
        self.outcomes: Counter[tuple[str, str]] = Counter()
        self._receivers: dict[str, Receiver] = {}
        self._tasks, self._wanted = tasks, set[str]()
        self._started: set[str] = set()

    def configure(self, settings: Settings) -> None:
        """A receiver that stays keeps its queue."""
        senders: dict[str, Send] = {}
        if (recorder := settings.recorder).command:
            senders[_RECORDER] = partial(run_command, recorder.command, recorder.command_timeout_s)
        for rule in settings.alert:
            if rule.webhook:
                senders[f"webhook {rule.name}"] = partial(post_webhook, rule)
            if rule.command:
                senders[f"command {rule.name}"] = partial(run_command, rule.command, rule.timeout_s)
        for name, send in senders.items():
            if name not in self._receivers:
                self._receivers[name] = Receiver(name, send, self.outcomes)
                self._tasks.create_task(self._receivers[name].run())
            self._receivers[name].send = send
        self._wanted = set(senders)

    def put(self, message: Message) -> None:
        names = []
        if isinstance(message, Alert):
            names = [f"webhook {message.rule}", f"command {message.rule}"]
        elif isinstance(message, Recorder):
            # A renewed start changes nothing for a relay.
            if message.state == "stop":
                self._started.discard(message.id)
            elif message.id in self._started:
                return
            else:
                self._started.add(message.id)
            names = [_RECORDER]
        for name in self._wanted.intersection(names):
            self._receivers[name].put(message)

    def depths(self) -> dict[str, int]:
        """By receiver. Any thread may call it."""
        return {name: receiver.depth for name, receiver in dict(self._receivers).items()}

    async def drained(self) -> None:
        for receiver in self._receivers.values():
            await receiver.drained()
