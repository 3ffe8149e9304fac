"""Which messages go out, when one is late, and the name of the daemon."""

import socket
from typing import TypeVar

from monitor.config import Settings
from monitor.messages import INTERNAL, Message

_M = TypeVar("_M", bound=Message)


def mark_if_late(message: _M, now: float, late_after_s: float) -> _M:
    """The message itself, unless it has become late."""
    decided_at = vars(message).get("decided_at")
    if decided_at is None or message.late or now - decided_at <= late_after_s:
        return message
    return message.model_copy(update={"late": True})


def is_public(message: Message) -> bool:
    """Whether consumers get it. Old data starts no recorder but the built-in one."""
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
