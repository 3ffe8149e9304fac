import pytest

from monitor.messages import revised
from monitor.network.lifecycle import EventRegistry, EventState
from tests.support.messages import EVENT
from tests.support.scenes import START

FIELDS = EVENT.model_dump(exclude={"id", "revision", "state"})


@pytest.fixture
def registry():
    registry = EventRegistry()
    registry.advance(START)
    return registry


def publish(registry, key, name="a", is_final=False):
    return registry.publish(key, lambda: name, FIELDS, is_final)


def test_revisions_count_up_under_the_first_id_until_the_final_one(registry):
    key = registry.open()
    assert (registry.state(key), registry.has_changed(key)) == (EventState.TENTATIVE, True)
    events = [
        publish(registry, key),
        publish(registry, key, "b"),
        publish(registry, key, "c", True),
    ]
    assert [(e.id, e.revision, e.state) for e in events] == [
        ("a", 1, "provisional"),
        ("a", 2, "provisional"),
        ("a", 3, "final"),
    ]
    assert (registry.state(key), registry.is_open(key)) == (EventState.FINAL, False)


def test_only_a_published_event_is_retracted_and_its_id_is_not_used_again(registry):
    published, unpublished = registry.open(), registry.open()
    publish(registry, published)
    for key in (published, unpublished):
        registry.withdraw(key, "why", START + 9)
    assert list(map(registry.state, (published, unpublished))) == [
        EventState.RETRACTED,
        EventState.DISCARDED,
    ]
    (retraction,) = registry.collect()
    assert (retraction.id, retraction.revision, retraction.state) == ("a", 2, "retracted")
    assert (retraction.reason, retraction.decided_at) == ("why", START + 9)
    assert registry.collect() == []
    assert publish(registry, registry.open()).id == "a-2"


@pytest.mark.parametrize(
    "end",
    [
        lambda registry, key: publish(registry, key, is_final=True),
        lambda registry, key: registry.end_unpublished(key),
        lambda registry, key: registry.withdraw(key, "why", START + 9),
    ],
)
def test_an_event_that_has_ended_changes_no_more(registry, end):
    end(registry, key := registry.open())
    with pytest.raises(ValueError, match="cannot go from"):
        publish(registry, key)
    with pytest.raises(ValueError, match="cannot go from"):
        registry.withdraw(key, "why", START + 9)


def test_a_published_event_cannot_end_without_a_word(registry):
    publish(registry, key := registry.open())
    with pytest.raises(ValueError, match="PROVISIONAL to UNREPORTED"):
        registry.end_unpublished(key)


def test_after_a_restart_an_open_event_resumes_once_and_a_final_one_stays_final(registry):
    registry.restore([revised(EVENT), revised(EVENT, id="done", state="final")])
    first, second, third = (registry.open() for _ in range(3))
    registry.resume(first, lambda event: event.id == "e")
    registry.resume(second, lambda event: event.id == "e")
    registry.resume(third, lambda event: event.id == "done")
    assert list(map(registry.state, (first, second, third))) == [
        EventState.PROVISIONAL,
        EventState.TENTATIVE,
        EventState.FINAL,
    ]
    event = publish(registry, first)
    assert (event.id, event.revision, publish(registry, second, "e").id) == ("e", 3, "e-2")


def test_an_open_event_that_is_not_found_again_ends_once_as_it_was(registry):
    registry.restore([EVENT])
    assert registry.end_unresumed() == []
    registry.advance(START + 31)
    assert registry.end_unresumed() == [revised(EVENT, state="final")]
    assert registry.end_unresumed() == []


def test_a_restored_event_waits_for_a_clock_that_has_gone_back_to_reach_it():
    registry = EventRegistry()
    registry.restore([EVENT])
    ended = []
    for since_s in (-100, -50, 20, 31):
        registry.advance(EVENT.time + since_s)
        ended.append(len(registry.end_unresumed()))
    assert ended == [0, 0, 0, 1]
