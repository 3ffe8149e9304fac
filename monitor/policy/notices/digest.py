"""The interface of a digest, which turns a stream of messages into a few notices for a person."""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from monitor.messages import Message

Tone = Literal["info", "success", "warning", "failure"]


class Notice(NamedTuple):
    """A notification for a person. A later notice with the same `subject` supersedes it.

    `text` is called when the notice is sent, with the present time by the data's clock, because the
    text may contain a countdown.
    """

    title: str
    text: Callable[[float], str]
    tone: Tone
    subject: str


class Digest(Protocol):
    """Turns messages into notices for one person. `now` is a monotonic time, in seconds."""

    def take(self, message: Message, now: float) -> None: ...

    def next_notice(self, now: float, is_ending: bool = False) -> Notice | None:
        """Return a notice that is due, or None. If `is_ending`, every waiting alert is due."""

    def holds(self, message_id: str) -> bool:
        """Return whether the message still awaits a notice, and so must survive a restart."""
