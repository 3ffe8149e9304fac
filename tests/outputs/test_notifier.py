import asyncio
import io
import logging
import socket
import time
from collections import Counter
from contextlib import asynccontextmanager

import pytest

from monitor.archive.database import Delivery
from monitor.config import Settings, load_settings
from monitor.config.describe import describe
from monitor.daemon.deliveries import Deliveries
from monitor.errors import OnsetdError
from monitor.messages import Site, revised
from monitor.outputs.addresses import check_addresses
from tests.support.live import until
from tests.support.messages import alert
from tests.support.scenes import START
from tools.harness.mail import mailbox
from tools.harness.webhook import webhook


def address_of(hook):
    return hook.url.replace("http", "json") + "hush"


@asynccontextmanager
async def delivering(*addresses, undelivered=(), earlier=(), **rule):
    """Gives the deliveries, and the list of those that are settled."""
    settings = Settings(alert=[{"name": "r", "notify": addresses, **rule}])
    async with asyncio.TaskGroup() as tasks:
        before, settled = asyncio.all_tasks(), []
        deliveries = Deliveries(settings, tasks, settled.append, lambda: START + 5)
        deliveries.start(undelivered, earlier)
        started = asyncio.all_tasks() - before
        yield deliveries, settled
        for task in started:
            task.cancel()


async def test_mail_and_http_get_the_sentence_while_another_service_hangs():
    name = "Trona\r\nBcc: all@example.org <b>"
    odd = alert(
        sites=[Site(name=name, distance_km=9, s_arrival=START + 9, intensity=6)], place=name
    )
    with socket.create_server(("127.0.0.1", 0)) as mute, mailbox() as box, webhook(200) as hook:
        hung = f"json://127.0.0.1:{mute.getsockname()[1]}/?rto=200"
        async with delivering(hung, box.address, address_of(hook)) as (deliveries, settled):
            deliveries.put(odd)
            await until(lambda: len(settled) == 2)
            assert deliveries.depths() == {"notify r 1": 1, "notify r 2": 0, "notify r 3": 0}
    (mail,), (posted,), shown = box.mails, hook.taken, "Trona  Bcc: all@example.org <b>"
    assert (mail["Subject"].split(), mail["Bcc"]) == (f"M4.0 earthquake {shown}".split(), None)
    assert box.texts == [posted["message"]]
    assert posted["message"].endswith(f"strong shaking (VI) expected at {shown} in 4 s.")


async def test_a_failure_is_retried_and_named_without_the_address(caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    # caplog also hears the loggers that do not reach the daemon's own handler.
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log := io.StringIO())])
    with webhook(503) as hook:
        async with delivering(address_of(hook), retries=1) as (deliveries, settled):
            deliveries.put(alert())
            await until(lambda: settled)
    assert (hook.requests, deliveries.problems()) == (2, ["notify r 1: gave up: it answered 503"])
    assert ("answered 503" in log.getvalue(), "hush" in log.getvalue()) == (True, False)


async def test_a_refused_recipient_gives_the_others_no_copies_and_delays_no_notice():
    with mailbox() as box:
        address = f"{box.address},refused@example.org&cc=chief@example.org&bcc=refused2@example.org"
        # The attempts at the first notice would take half an hour.
        async with delivering(address, retries=12) as (deliveries, settled):
            for count, name in enumerate("ab", 1):
                deliveries.put(alert(name))
                await until(lambda count=count: len(settled) == count)
        assert Counter(box.recipients) == {"duty@example.org": 2, "chief@example.org": 2}
        async with delivering(address, retries=2) as (deliveries, settled):
            deliveries.put(alert())
            await until(deliveries.problems)
    assert Counter(box.recipients) == {"duty@example.org": 3, "chief@example.org": 3}
    assert deliveries.problems()[0].endswith("for some of its recipients")


async def test_what_a_summary_holds_stays_owed_until_it_is_sent():
    with webhook(200) as hook:
        async with delivering(address_of(hook)) as (deliveries, settled):
            for number in range(20):
                deliveries.put(alert(f"a{number}"))
            await until(lambda: len(settled) == 3)
            assert (len(hook.taken), deliveries.depths()) == (3, {"notify r 1": 17})
            await deliveries.drained()
    assert (len(settled), hook.taken[3]["title"]) == (20, "17 more earthquake alerts")


async def test_a_restart_tells_what_was_owed_and_not_what_was_told_or_has_expired():
    known, new, old = alert("known"), alert("new", 4.1), alert("old", 4.2)
    owed = [(revised(known, state="updated"), 0), (new, 0), (old, 4000)]
    undelivered = [Delivery("notify r 1", message, time.time() - age_s) for message, age_s in owed]
    earlier = [known, *(message for message, _ in owed)]
    with webhook(200) as hook:
        async with delivering(address_of(hook), undelivered=undelivered, earlier=earlier) as (
            _,
            done,
        ):
            await until(lambda: len(done) == 3)
    assert [posted["title"][:4] for posted in hook.taken] == ["M4.1"]


def test_addresses_are_secrets_in_settings_and_in_errors(monkeypatch):
    monkeypatch.setenv("ONSETD_HEALTH__NOTIFY", "['json://127.0.0.1/hush', 'nothing://hush']")
    settings = load_settings()
    assert len(settings.health.notify) == 2
    assert "hush" not in describe(settings) + repr(settings)
    with pytest.raises(OnsetdError, match=r"health\.notify 2 is not an address") as error:
        check_addresses(settings)
    assert "hush" not in str(error.value)
