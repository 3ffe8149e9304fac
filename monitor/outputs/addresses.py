"""Sending of notices to people's addresses, through the Apprise library.

An address may contain a password, so no error or log line shows it. Apprise takes half a second to
load, so it is imported only if the settings have addresses.
"""

import logging
import re
from collections.abc import Iterator
from contextvars import ContextVar
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import SecretStr

from monitor.config import Settings
from monitor.config.alerts import AlertSettings
from monitor.errors import DeliveryError, OnsetdError
from monitor.policy.notices.digest import Tone
from monitor.system.background import in_background

if TYPE_CHECKING:
    from apprise import Apprise

# How many parsed addresses are cached. It is far more than any settings file has.
_CACHED_ADDRESSES = 1024
_STATUS = re.compile(r"error=(\d{3})\b")


class _Attempt(NamedTuple):
    """One attempt to send a notice.

    `skipped` has the recipients that got the notice in earlier attempts. `reached` has those too,
    and gains each recipient that this attempt reaches.
    """

    skipped: frozenset[str]
    reached: set[str]


_attempt: ContextVar[_Attempt] = ContextVar("attempt")


class Address(NamedTuple):
    """An Apprise address from the settings.

    `name` identifies it in logs and metrics. `rule` is its alert rule, or None for an address in
    `health.notify` or `report.notify`.
    """

    name: str
    secret: SecretStr
    rule: AlertSettings | None


def addresses_of_rule(rule: AlertSettings) -> Iterator[Address]:
    for number, secret in enumerate(rule.notify, 1):
        yield Address(f"notify {rule.name} {number}", secret, rule)


def addresses(settings: Settings) -> Iterator[Address]:
    for rule in settings.alert:
        yield from addresses_of_rule(rule)
    for number, secret in enumerate(settings.health.notify, 1):
        yield Address(f"health.notify {number}", secret, None)


def report_addresses(settings: Settings) -> Iterator[Address]:
    for number, secret in enumerate(settings.report.notify, 1):
        yield Address(f"report.notify {number}", secret, None)


def check_addresses(settings: Settings) -> None:
    """Raise OnsetdError if Apprise cannot parse one of the addresses in the settings."""
    for address in (*addresses(settings), *report_addresses(settings)):
        if _service(address.secret.get_secret_value()) is None:
            raise OnsetdError(
                f"{address.name} is not an address that Apprise can use; write it as for "
                "`apprise`, such as ntfys://HOST/TOPIC or mailtos://USER:PASSWORD@HOST"
            )


async def send(
    secret: SecretStr,
    title: str,
    text: str,
    tone: Tone,
    reached: set[str] | None = None,
    attachment: tuple[str, str] | None = None,
) -> None:
    """Make one attempt to send a notice, in a separate thread.

    Recipients that are already in `reached` are skipped, and those that accept the notice are added
    to it. Raises DeliveryError if any recipient still lacks the notice. `attachment` is the name
    and the text of an HTML file, for a service that takes files.
    """
    attempt = _Attempt(frozenset(reached or ()), set() if reached is None else reached)
    address = secret.get_secret_value()
    await in_background(lambda: _send(address, title, text, tone, attempt, attachment))


@lru_cache(maxsize=_CACHED_ADDRESSES)
def _service(address: str) -> "Apprise | None":
    import apprise

    # Silence these libraries, whose log lines name hosts, topics and recipients.
    for name in (apprise.LOGGER_NAME, "urllib3"):
        logging.getLogger(name).propagate = False
    # The empty image URLs stop services from being asked to fetch Apprise's icons.
    asset = apprise.AppriseAsset(
        app_id="onsetd", app_desc="onsetd", app_url="", image_url_mask="", image_url_logo=""
    )
    service = apprise.Apprise(asset=asset)
    if not service.add([address]):
        return None
    for plugin in service:
        _track_recipients(plugin)
    return service


def _track_recipients(plugin: Any) -> None:
    """Make an Apprise plugin skip the recipients that an earlier attempt reached.

    Apprise tracks recipients only within its own retries, which would resend the same text with an
    outdated countdown. So onsetd does the retrying, and points the plugin's two tracking hooks at
    the current `_Attempt`.
    """
    plugin.is_delivered = lambda key, per_message=False: repr(key) in _attempt.get().skipped
    plugin.mark_delivered = lambda key, per_message=False: _attempt.get().reached.add(repr(key))
    # Turn Cc and Bcc addresses into ordinary recipients. Otherwise each would get a copy of every
    # other recipient's mail, and if one were refused, all of those mails would fail.
    if hasattr(plugin, "smtp_host"):
        copied = (plugin.cc | plugin.bcc) - {address for _, address in plugin.targets}
        plugin.targets += [(False, address) for address in sorted(copied)]
        plugin.cc, plugin.bcc = set(), set()


def _send(
    address: str,
    title: str,
    text: str,
    tone: Tone,
    attempt: _Attempt,
    attachment: tuple[str, str] | None,
) -> None:
    if (service := _service(address)) is None:
        raise DeliveryError("Apprise cannot use the address")
    _attempt.set(attempt)
    file = None
    if attachment:
        from apprise.attachment.memory import AttachMemory

        name, html = attachment
        file = AttachMemory(html.encode(), name, "text/html")  # type: ignore[no-untyped-call]
    if result := service.notify(text, title, tone, body_format="text", attach=file):
        return
    words = " ".join(entry.message for entry in result.logs())
    if status := _STATUS.search(words):
        problem = f"it answered {status[1]}"
    elif "connection" in words.lower():
        problem = "no answer, or no login"
    else:
        problem = "the service did not take it"
    raise DeliveryError(problem + " for some of its recipients" * bool(attempt.reached))
