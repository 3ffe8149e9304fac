"""An SMTP server on loopback that keeps the mail that it is sent."""

import email
import email.policy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from email.message import EmailMessage

from aiosmtpd.controller import Controller

from monitor.outputs.broker import free_port


@dataclass
class Mailbox:
    """The server, whose `address` is in the form that Apprise takes. It refuses a recipient whose
    name begins with `refused`.
    """

    address: str
    mails: list[EmailMessage] = field(default_factory=list)
    recipients: list[str] = field(default_factory=list)

    async def handle_RCPT(self, server, session, envelope, address: str, options) -> str:
        if address.startswith("refused"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server: object, session: object, envelope) -> str:
        self.recipients += envelope.rcpt_tos
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @property
    def texts(self) -> list[str]:
        return [mail.get_body(("plain",)).get_content().strip() for mail in self.mails]


@contextmanager
def mailbox() -> Iterator[Mailbox]:
    port = free_port()
    box = Mailbox(f"mailto://127.0.0.1:{port}?from=onsetd@example.org&to=duty@example.org")
    server = Controller(box, "127.0.0.1", port, server_hostname="localhost", ready_timeout=30)
    server.start()
    try:
        yield box
    finally:
        server.stop()
