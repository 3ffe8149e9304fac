from contextlib import closing

import numpy as np
import pytest

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.messages import Change
from monitor.report.period import Period, read_period
from tests.support.reviews import SCENE, desk_of, events_in
from tests.support.scenes import START


def test_a_period_has_the_reviewed_events_each_stations_gaps_and_the_alerts(reviewable):
    large, small = events_in(reviewable)
    with desk_of(reviewable) as desk:
        desk.save(large.id, Change(status="rejected"), "Ana")
    with closing(Archive(reviewable)) as archive:
        with archive.transaction() as connection:
            connection.execute(
                f"UPDATE data_spans SET end_time = {START + 65} WHERE station = 'XX.S1'"
            )
        period = read_period(archive, SCENE.inventory, Settings(), (START - 1e5, START + 260))
    assert ([e.id for e in period.events], period.withdrawn) == ([small.id], 1)
    shares = [station.availability for station in period.stations[:3]]
    assert shares == pytest.approx([1, 0.25, 1], abs=0.01)
    assert [(alert.event_id, alert.state) for alert in period.alerts] == [(large.id, "cancelled")]


def test_completeness_is_where_detection_begins_to_fail_and_blasts_do_not_move_it(reviewable):
    event, random = events_in(reviewable)[0], np.random.default_rng(0)
    sizes = random.exponential(1 / np.log(10), 30_000)
    quakes = [
        event.model_copy(update={"magnitude": m})
        for m in sizes[sizes > random.normal(1.2, 0.15, len(sizes))]
    ]
    blasts = [event.model_copy(update={"magnitude": 2.5, "event_type": "quarry blast"})] * 900
    assert Period((0, 1), (0, 1), quakes + blasts, 0, [], []).completeness == pytest.approx(
        1.5, abs=0.11
    )
    assert Period((0, 1), (0, 1), quakes[:49], 0, [], []).completeness is None
