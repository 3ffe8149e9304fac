import logging

from monitor.daemon.routing.backpressure import Backpressure


def test_reading_stops_at_the_high_mark_and_resumes_at_half_with_one_line_each(caplog):
    caplog.set_level(logging.INFO)
    backpressure, flowing = Backpressure(), []
    for note, depth in [
        ("queued", 4000),
        ("queued", 4001),
        ("queued", 5000),
        ("done", 2001),
        ("done", 2000),
    ]:
        getattr(backpressure, f"note_{note}")(depth)
        backpressure.log_changes(sources_are_behind=False)
        flowing.append(backpressure.flowing.is_set())
    assert flowing == [True, False, False, False, True]
    assert [line.partition(":")[0] for line in caplog.messages] == ["over capacity", "caught up"]
