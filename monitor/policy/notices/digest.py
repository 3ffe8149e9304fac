"""What the digests of alerts and of stations share."""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from monitor.messages import Message

Tone = Literal["info", "success", "warning", "failure"]


class Notice(NamedTuple):
    """`text` takes the time of the data when it is sent, since it may count down.

    A later notice of the same `subject` outdates it.
    """

    title: str
    text: Callable[[float], str]
    tone: Tone
    subject: str


class Digest(Protocol):
    """Takes messages for one person, and gives notices. `now` is of a steady clock, in seconds."""

    def take(self, message: Message, now: float) -> None: ...

    def next_notice(self, now: float, is_ending: bool = False) -> Notice | None:
        """One that is due. If it `is_ending`, nothing waits."""

    def holds(self, message_id: str) -> bool:
        """Whether there is still something to say that a restart must not lose."""
