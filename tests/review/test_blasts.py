from contextlib import closing
from dataclasses import replace

import numpy as np

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.messages import Change
from monitor.review.blasts import BlastMatcher
from monitor.review.desk import Desk
from tests.support.reviews import events_in
from tests.support.scenes import quake, replay, scene


def test_only_a_repeat_of_a_marked_blast_is_suspected_and_an_undone_mark_stays_away(tmp_path):
    """The third event repeats the first one's waves, and the second is an earthquake beside it."""
    quakes = [quake(30, depth_km=1), quake(100, (1, 1), depth_km=4, strike_deg=100)]
    synthetic, packets = scene(duration_s=220, earthquake=quakes), []
    for whole in synthetic.packets(220):
        samples = whole.samples.copy()
        samples[17000:21000] += (samples[3000:7000] - samples[2000:3000].mean()).astype(
            np.int32
        ) // 2
        packets += [replace(whole, samples=samples).part(n, n + 100) for n in range(0, 22000, 100)]
    kept = {"enabled": True, "min_free_mb": 0}
    replay(synthetic, sorted(packets, key=lambda p: p.end), data_dir=tmp_path, continuous=kept)
    blast, _, repeat = events_in(tmp_path)
    with closing(Archive(tmp_path)) as archive:
        desk, matcher = Desk(archive, Settings(), synthetic.inventory), BlastMatcher()
        assert matcher.mark(archive, desk) == []
        desk.save(blast.id, Change(event_type="quarry blast"), "Ana")
        (mark,) = matcher.mark(archive, desk)
        assert (mark.event_id, mark.change.matches, mark.reviewer) == (
            repeat.id,
            blast.id,
            "onsetd",
        )
        assert (mark.event.event_type_certainty, mark.event.review_status) == ("suspected", None)
        for number, kind in enumerate([None, "quarry blast"], 1):
            desk.save(blast.id, Change(undoes=number), "Ana")
            assert [review.event.event_type for review in matcher.mark(archive, desk)] == [kind]
        desk.save(repeat.id, Change(undoes=3), "Ana")
        assert BlastMatcher().mark(archive, desk) == []
    assert [event.event_type for event in events_in(tmp_path)] == ["quarry blast", None, None]
