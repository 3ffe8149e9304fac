from monitor.messages import Recorder, Status, revised
from monitor.outputs.outbox import Outbox, is_expired
from tests.support.messages import ALERT, EVENT, TRIGGER, pick
from tests.support.scenes import START


async def test_a_full_outbox_keeps_events_longest_and_only_the_newest_retained_message():
    status, outbox = (
        Status(id="s", instance="a", state="online"),
        Outbox(7000, lambda message: None),
    )
    for message in (EVENT, *[TRIGGER] * 5, revised(EVENT), status, revised(status)):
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
    status, outbox = Status(id="s", instance="a", state="online"), Outbox(1e6, lambda _: None)
    for message in (status, TRIGGER):
        outbox.put(message)
    assert outbox.take().message == TRIGGER
    outbox.put(revised(TRIGGER))
    outbox.requeue_in_flight()
    assert [outbox.take().message for _ in range(3)] == [TRIGGER, revised(TRIGGER), status]


def test_a_trigger_that_was_in_flight_is_dropped_before_an_older_event():
    removed = []
    outbox = Outbox(5000, removed.append)
    outbox.put(EVENT)
    outbox.put(TRIGGER)
    assert [outbox.take().message for _ in range(2)] == [TRIGGER, EVENT]
    outbox.requeue_in_flight()
    outbox.put(revised(EVENT))
    assert (removed, outbox.dropped) == ([TRIGGER], 1)
    assert [outbox.take().message for _ in range(len(outbox))] == [EVENT, revised(EVENT)]


def order(state, revision):
    fields = {"station": "XX.A", "instance": "a", "start_time": START, "decided_at": START}
    return Recorder(id="r", revision=revision, state=state, cause="trigger", **fields)


def drain(outbox):
    return [queued.message for queued in iter(outbox.take, None)]


def test_alerts_events_and_starts_overtake_picks_and_an_old_stop_never_follows_a_new_start():
    outbox = Outbox(1e6, lambda _: None)
    outbox.put(order("stop", 1))
    outbox.take()
    for message in (pick(1), EVENT, order("start", 2), ALERT, TRIGGER):
        outbox.put(message)
    outbox.requeue_in_flight()
    assert drain(outbox) == [TRIGGER, EVENT, order("start", 2), ALERT, pick(1)]


def test_what_is_set_aside_holds_up_nothing_comes_back_in_order_and_is_not_kept_for_ever():
    outbox = Outbox(1e6, (removed := []).append)
    for message in (ALERT, revised(ALERT), EVENT, pick(1)):
        outbox.put(message)
    for _ in range(3):
        outbox.set_aside(outbox.take())
    assert drain(outbox) == [pick(1)]
    outbox.bring_back("alert")
    assert drain(outbox) == [ALERT, revised(ALERT)]
    assert not outbox.try_again("event", max_age_s=-1)
    assert (removed, outbox.dropped) == ([EVENT], 1)
