from contextlib import closing

import pytest

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.core.times import format_time, parse_time
from monitor.daemon.workers.reports import ReportSchedule, last_period
from monitor.outputs.broker import free_port
from tests.support.reviews import SCENE
from tests.support.scenes import START
from tools.harness.mail import mailbox

DAY_S = 86400


@pytest.mark.parametrize(
    ("every", "start", "end"),
    [("day", "03-05", "03-06"), ("week", "02-26", "03-04"), ("month", "02-01", "03-01")],
)
def test_a_period_is_the_last_whole_one(every, start, end):
    span = last_period(every, parse_time("2024-03-06T12:00"))
    assert [format_time(time)[5:13] for time in span] == [f"{start}T00", f"{end}T00"]


async def test_each_address_gets_each_period_once_despite_restarts_and_a_failure(reviewable):
    with mailbox() as box, closing(Archive(reviewable)) as archive:
        dead = f"json://127.0.0.1:{free_port()}/"
        settings = Settings(report={"every": "day", "notify": [dead, box.address]})
        for days in (0, 0, 3, 3):
            schedule = ReportSchedule(archive)
            await schedule.send_due(settings, SCENE.inventory, START + days * DAY_S)
            assert len(box.mails) == bool(days)
    assert box.mails[0]["subject"] == "onsetd: 2023-11-14 00:00 to 2023-11-17 00:00 UTC"
    assert schedule.problem.startswith("report.notify 1: ")
