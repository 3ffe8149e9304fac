"""Scheduled reports. Each goes once to each address, also if the daemon was off when it was due."""

import hashlib
import logging
import time
from datetime import timedelta
from functools import partial

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.core.spans import Span
from monitor.core.times import to_datetime
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import DeliveryError
from monitor.outputs.addresses import Address, report_addresses, send
from monitor.report.period import Period, read_period
from monitor.system.background import in_background
from monitor.system.priority import lower_priority

logger = logging.getLogger(__name__)

_STATE_KEY = "reported_until"
# A report waits this long for its period's last events, and this long again after a failure.
_SETTLE_S, _RETRY_S = 600.0, 900.0


def last_period(every: str, now: float) -> Span:
    """Return the last whole day, week from Monday, or month, in UTC."""
    today = to_datetime(now).replace(hour=0, minute=0, second=0, microsecond=0)
    end = today - timedelta({"day": 0, "week": today.weekday(), "month": today.day - 1}[every])
    days = {"day": 1, "week": 7, "month": (end - timedelta(1)).day}[every]
    return (end - timedelta(days)).timestamp(), end.timestamp()


async def send_report(address: Address, period: Period, agency: str) -> None:
    """Send a report's summary, with its page where the service takes files."""

    def write() -> tuple[str, str, str]:
        lower_priority()
        from monitor.report import page  # Matplotlib is loaded only by a daemon that reports.

        return page.title_of(period, agency), page.summary_of(period), page.to_html(period, agency)

    title, text, html = await in_background(write)
    try:
        await send(address.secret, title, text, "info", attachment=(period.file_name, html))
    except DeliveryError as error:
        raise DeliveryError(f"{address.name}: {error}") from None


class ReportSchedule:
    """Sends what is due. An address gets its first report when the present period ends."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._retry_at = archive, 0.0
        self.problem: str | None = None

    async def send_due(self, settings: Settings, inventory: Inventory, now: float) -> None:
        if not (settings.report.notify and now) or time.monotonic() < self._retry_at:
            return
        span, problem = last_period(settings.report.every, now - _SETTLE_S), None
        before = await in_background(lambda: self._archive.state(_STATE_KEY) or {})
        after = {}
        for address in report_addresses(settings):
            key = hashlib.sha256(address.secret.get_secret_value().encode()).hexdigest()[:8]
            after[key] = max(until := before.get(key, span[1]), span[1])
            try:
                if until < span[1]:
                    period = await in_background(
                        partial(self._read, inventory, settings, (until, span[1]))
                    )
                    await send_report(address, period, settings.agency)
            except DeliveryError as error:
                after[key], problem = until, str(error)
                self._retry_at = time.monotonic() + _RETRY_S
        if problem and problem != self.problem:
            logger.warning("the report is not sent yet: %s", problem)
        self.problem = problem
        if after != before:
            await in_background(lambda: self._archive.write([], state={_STATE_KEY: after}))

    def _read(self, inventory: Inventory, settings: Settings, span: Span) -> Period:
        lower_priority()
        with self._archive.reader() as view:
            return read_period(view, inventory, settings, span)
