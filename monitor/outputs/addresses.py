"""Takes a notice and an Apprise address, and sends it. No error or log line shows the address.

Apprise takes half a second to load, so it is imported only where there are addresses.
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

# Far more than any settings have.
_CACHED_ADDRESSES = 1024
_STATUS = re.compile(r"error=(\d{3})\b")


class _Attempt(NamedTuple):
    """The recipients that had a notice before this attempt, and those that have it so far."""

    skipped: frozenset[str]
    reached: set[str]


_attempt: ContextVar[_Attempt] = ContextVar("attempt")


class Address(NamedTuple):
    """`name` is for logs and metrics, and `rule` is None for `health.notify`."""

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


def check_addresses(settings: Settings) -> None:
    """Raises OnsetdError for one that Apprise cannot read."""
    for address in addresses(settings):
        if _service(address.secret.get_secret_value()) is None:
            raise OnsetdError(
                f"{address.name} is not an address that Apprise can use; write it as for "
                "`apprise`, such as ntfys://HOST/TOPIC or mailtos://USER:PASSWORD@HOST"
            )


async def send(
    secret: SecretStr, title: str, text: str, tone: Tone, reached: set[str] | None = None
) -> None:
    """Make one attempt, in a thread of its own. Raises DeliveryError if any recipient lacks it.

    The recipients in `reached` are left out, and those that now take it are added.
    """
    attempt = _Attempt(frozenset(reached or ()), set() if reached is None else reached)
    await in_background(lambda: _send(secret.get_secret_value(), title, text, tone, attempt))


@lru_cache(maxsize=_CACHED_ADDRESSES)
def _service(address: str) -> "Apprise | None":
    import apprise

    # Their lines name hosts, topics and recipients.
    for name in (apprise.LOGGER_NAME, "urllib3"):
        logging.getLogger(name).propagate = False
    # Without the masks, services would be asked to fetch Apprise's pictures.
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
    """Apprise remembers who has a message only within its own retries, which would repeat a stale
    countdown. So its two hooks for that are given our record of the attempts instead.
    """
    plugin.is_delivered = lambda key, per_message=False: repr(key) in _attempt.get().skipped
    plugin.mark_delivered = lambda key, per_message=False: _attempt.get().reached.add(repr(key))
    # A copied address would get each other recipient's mail, and its refusal would fail them all.
    if hasattr(plugin, "smtp_host"):
        copied = (plugin.cc | plugin.bcc) - {address for _, address in plugin.targets}
        plugin.targets += [(False, address) for address in sorted(copied)]
        plugin.cc, plugin.bcc = set(), set()


def _send(address: str, title: str, text: str, tone: Tone, attempt: _Attempt) -> None:
    if (service := _service(address)) is None:
        raise DeliveryError("Apprise cannot use the address")
    _attempt.set(attempt)
    if result := service.notify(text, title, tone, body_format="text"):
        return
    words = " ".join(entry.message for entry in result.logs())
    if status := _STATUS.search(words):
        problem = f"it answered {status[1]}"
    elif "connection" in words.lower():
        problem = "no answer, or no login"
    else:
        problem = "the service did not take it"
    raise DeliveryError(problem + " for some of its recipients" * bool(attempt.reached))
