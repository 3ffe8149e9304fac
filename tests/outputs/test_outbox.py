from monitor.messages import Recorder, Status, Trigger, revised
from monitor.outputs.outbox import Outbox, is_expired
from tests.support.messages import EVENT
from tests.support.scenes import START


async def test_a_full_outbox_keeps_events_longest_and_only_the_newest_retained_message():
    trigger = Trigger(
        id="t",
        stream="XX.A..HHZ",
        state="triggered",
        time=START,
        decided_at=START,
        method="m",
        ratio=1,
        slope=1,
        score=1,
        threshold=1,
    )
    status, outbox = (
        Status(id="s", instance="a", state="online"),
        Outbox(7000, lambda message: None),
    )
    for message in (EVENT, *[trigger] * 5, revised(EVENT), status, revised(status)):
        outbox.put(message)
    taken = [outbox.take().message for _ in range(len(outbox))]
    assert (taken, outbox.dropped) == ([EVENT, revised(EVENT), revised(status)], 5)
    outbox.requeue_in_flight()
    assert outbox.take().message == EVENT
    start = Recorder(
        id="r",
        station="XX.A",
        instance="a",
        state="start",
        start_time=START,
        expires_at=START + 30,
        cause="trigger",
        decided_at=START,
    )
    assert [is_expired(start, START + wait) for wait in (29, 31)] == [False, True]


def test_triggers_overtake_what_waits_for_the_broker_but_not_each_other():
    fields = dict.fromkeys(["time", "decided_at", "ratio", "slope", "score", "threshold"], 1)
    trigger = Trigger(id="t", stream="XX.A..HHZ", state="triggered", method="m", **fields)
    status, outbox = Status(id="s", instance="a", state="online"), Outbox(1e6, lambda _: None)
    for message in (status, trigger):
        outbox.put(message)
    assert outbox.take().message == trigger
    outbox.put(revised(trigger))
    outbox.requeue_in_flight()
    assert [outbox.take().message for _ in range(3)] == [trigger, revised(trigger), status]
