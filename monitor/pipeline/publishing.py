"""Rules for publishing: which messages are public, which are late, and the daemon's name."""

import socket
from typing import TypeVar

from monitor.config import Settings
from monitor.messages import INTERNAL, Message

_M = TypeVar("_M", bound=Message)


def mark_if_late(message: _M, now: float, late_after_s: float) -> _M:
    """Return the message, as a copy marked `late` if it was decided over `late_after_s` ago."""
    decided_at = vars(message).get("decided_at")
    if decided_at is None or message.late or now - decided_at <= late_after_s:
        return message
    return message.model_copy(update={"late": True})


def is_public(message: Message) -> bool:
    """Return whether a message is published to consumers.

    Internal messages are not. Nor are late recorder orders, so old data starts only the built-in
    recorder.
    """
    return message.type not in INTERNAL and not (message.type == "recorder" and message.late)


def instance_name(settings: Settings) -> str:
    host = "".join(
        c
        for c in socket.gethostname().partition(".")[0]
        if c.isascii() and (c.isalnum() or c == "-")
    )
    shard = [] if settings.shard == "1/1" else [settings.shard.replace("/", "of")]
    role = [] if settings.role == "all" else [settings.role]
    return settings.instance or "-".join([host[:40] or "onsetd", *role, *shard])
