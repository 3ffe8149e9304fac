from contextlib import closing

import pytest

from monitor.archive.database import Archive
from monitor.archive.search import Query, count_events, event_details, find_events
from tests.support.scenes import START, of, standing
from tools.harness.processes import onsetd


@pytest.mark.parametrize(
    ("query", "numbers"),
    [
        ({}, [1, 0]),
        ({"time": (START + 100, None)}, [1]),
        ({"depth_km": (None, 14)}, [0]),
        ({"magnitude": (2.8, 5)}, [1]),
        ({"longitude": (170, 135.1), "latitude": (34, 36)}, [0]),
        ({"centre": (35, 135), "radius_km": (None, 5)}, [0]),
        ({"station": "s1", "distance_km": (None, 14)}, [1]),
        ({"station": "XX.S2", "s_minus_p_s": (4, None)}, [1]),
        ({"station": "NONE"}, []),
        ({"order": "magnitude-asc", "offset": 1}, [1]),
    ],
)
def test_search(archived, query, numbers):
    folder, messages = archived
    with closing(Archive(folder, read_only=True)) as archive:
        assert find_events(archive, Query(**query)) == [
            standing(messages, "event")[n] for n in numbers
        ]


def test_an_event_has_its_revisions_picks_alerts_and_only_its_own_files(archived):
    folder, messages = archived
    event = standing(messages, "event")[0]
    with closing(Archive(folder, read_only=True)) as archive:
        whole = event_details(archive, event.id)
    assert whole.revisions == of(messages, "event", id=event.id)
    assert whole.alerts == of(messages, "alert", event_id=event.id)
    assert (len(whole.picks), len(whole.recordings)) == (12, 6)
    assert {amplitude.kind for amplitude in whole.amplitudes} == {
        "pd",
        "wood-anderson",
        "pgv",
        "pga",
    }
    shown = onsetd("events", event.id, "--data", folder).stdout
    assert str(folder / whole.recordings[0].path) in shown
    assert "XX.S0..HHZ" in shown


@pytest.mark.parametrize(
    ("filters", "count"),
    [({}, 2), ({"near": (35, 135, 5)}, 1), ({"near": (35, 135, 50)}, 2), ({"station": "XX.NO"}, 0)],
)
def test_a_count_ignores_the_limit_and_a_brief_event_lacks_only_its_lists(archived, filters, count):
    archive, query = Archive(archived[0], read_only=True), Query.of_filters(filters, limit=1)
    assert count_events(archive, query) == count
    lists = dict.fromkeys(("arrivals", "weak_arrivals", "station_magnitudes", "shaking"), ())
    whole = [event.model_copy(update=lists) for event in find_events(archive, query)]
    assert find_events(archive, query, with_lists=False) == whole
