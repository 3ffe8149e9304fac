import asyncio
from contextlib import closing

import pytest

from monitor.archive.database import Archive
from monitor.daemon.workers.locator import LocatorWorker
from monitor.network.stage import NetworkStage
from monitor.pipeline.network import NetworkPipeline
from tests.support.picks import Net
from tests.support.scenes import START


class Running:
    """`results` has each result with the archive's row counts at the moment that it came."""

    def __init__(self, archive):
        self.net, self.archive, self.results = Net(), archive, []
        network = NetworkPipeline(self.net.settings, self.net.inventory)
        self.worker = LocatorWorker(self.net.settings, network, archive, is_paced=False)
        self.task = asyncio.create_task(
            self.worker.run(lambda r: self.results.append((r, self.rows())))
        )

    def rows(self):
        tables = "picks", "events", "outbox"
        return [self.archive.rows(f"SELECT count(*) FROM {table}")[0][0] for table in tables]


@pytest.fixture
async def running(tmp_path):
    with closing(Archive(tmp_path)) as archive:
        yield (running := Running(archive))
        assert running.task.cancel(), running.task.exception()


async def test_our_own_picks_wait_for_a_checkpoint_and_leave_the_outbox_once_sent(running):
    worker, picks = running.worker, running.net.picks()[:2]
    worker.submit_own(picks, START, None)
    await worker.drained()
    assert running.rows() == [0, 0, 0]
    worker.note_sent(picks[0])
    worker.checkpoint(START, {"positions": 7})
    await worker.drained()
    assert (running.rows(), running.archive.unsent()) == ([2, 0, 1], [picks[1]])
    assert running.archive.state("positions") == 7


async def test_an_event_is_archived_before_it_is_given_out(running):
    running.worker.submit_own(running.net.picks(), START + 12, received=1.5)
    await running.worker.drained()
    ((located, rows),) = running.results
    assert ({message.type for message in located.messages}, located.received) == ({"event"}, 1.5)
    assert rows == [12, 1, 12 + len(located.messages)]


async def test_a_pick_from_the_broker_is_archived_before_it_is_acknowledged_and_not_sent_again(
    running,
):
    running.worker.submit_from_broker(running.net.picks()[0], START, acknowledge=print)
    await running.worker.drained()
    ((located, rows),) = running.results
    assert (located.acknowledgements, rows) == ([print], [1, 0, 0])


async def test_a_fault_in_the_network_stage_costs_neither_the_daemon_nor_the_events_id(
    running, monkeypatch, caplog
):
    picks, worker = running.net.picks(), running.worker
    worker.submit_own(picks[:8], START + 8, None)
    await worker.drained()
    with monkeypatch.context() as patch:
        patch.setattr(NetworkStage, "receive", lambda *_: 1 / 0)
        worker.submit_own(picks[8:], START + 12, None)
        await worker.drained()
    for later_s in (13, 100):
        worker.checkpoint(START + later_s, {})
    await worker.drained()
    events = [event for located, _ in running.results for event in located.messages]
    assert (len({event.id for event in events}), worker.faults) == (1, 1)
    assert (events[-1].state, len(events[-1].arrivals)) == ("final", 12)
    assert "ZeroDivisionError" in caplog.text
