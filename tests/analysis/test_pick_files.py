from monitor.analysis.pick_files import archived
from tests.support.bulletins import store_bulletin


def test_an_archived_event_is_revised_and_never_replaced_by_another_of_its_id(tmp_path):
    def stored(shift_s):
        events = store_bulletin(tmp_path, lambda _, f: f | {"time": f["time"] + shift_s}, events=1)
        return [(event.id, event.revision) for event in events]

    assert (stored(0), stored(0.5)) == ([("0", 1)], [("0", 2)])
    (event,) = store_bulletin(tmp_path, events=1)
    other = event.model_copy(update={"time": event.time + 86400, "revision": 1})
    assert [e.id for e in archived([other], [], tmp_path)] == ["0-20231115T2213"]
