"""Takes a notice and an Apprise address, and sends it. No error or log line shows the address.

Apprise takes half a second to load, so it is imported only where there are addresses.
"""

import logging
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from pydantic import SecretStr

from monitor.background import in_background
from monitor.config import Settings
from monitor.config.alerts import AlertSettings
from monitor.errors import OnsetdError
from monitor.outputs.receivers import DeliveryError
from monitor.policy.notices.digest import Tone

if TYPE_CHECKING:
    from apprise import Apprise

# Far more than any settings have.
_CACHED_ADDRESSES = 1024
_STATUS = re.compile(r"error=(\d{3})\b")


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


async def send(secret: SecretStr, title: str, text: str, tone: Tone) -> None:
    """One attempt, in a thread of its own. Raises DeliveryError."""
    await in_background(lambda: _send(secret.get_secret_value(), title, text, tone))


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
    return service if service.add([address]) else None


def _send(address: str, title: str, text: str, tone: Tone) -> None:
    if (service := _service(address)) is None:
        raise DeliveryError("Apprise cannot use the address")
    if result := service.notify(text, title, tone, body_format="text"):
        return
    words = " ".join(entry.message for entry in result.logs())
    if status := _STATUS.search(words):
        raise DeliveryError(f"it answered {status[1]}")
    is_unreached = "connection" in words.lower()
    raise DeliveryError("no answer, or no login" if is_unreached else "the service did not take it")
