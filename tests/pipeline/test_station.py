from collections import Counter
from itertools import chain, groupby

import pytest

from monitor.archive.database import RestartState
from monitor.config import Settings
from monitor.pipeline.network import NetworkPipeline
from monitor.pipeline.publishing import is_public
from monitor.pipeline.station import StationPipeline
from tests.support.scenes import START, of, quake, scene, standing


def test_old_data_is_marked_late_and_recorded_but_starts_no_recorder(tmp_path):
    synthetic, now = scene(), START + 3600
    settings = Settings(
        data_dir=tmp_path, alert=[{"name": "any"}, {"name": "shaking", "min_pgv_m_s": 1e-7}]
    )
    picking, locating = (
        StationPipeline(settings, synthetic.inventory),
        NetworkPipeline(settings, synthetic.inventory),
    )
    messages = picking.receive(list(synthetic.packets(1)), now) + picking.finish(now)
    messages += picking.stop_recorders(now)
    public = list(
        filter(is_public, messages + locating.receive(messages, now) + locating.finish(now))
    )
    assert {(m.type, m.late) for m in public} == {
        (kind, True) for kind in ("trigger", "pick", "amplitude", "shaking", "event", "alert")
    }
    assert len(picking.take_recordings()) == 6


CHANGES = [
    {"late_after_s": 0.01},
    {"trigger": {"enabled": False}},
    {"trigger": {"method": "sta-lta"}},
    {"trigger": {"threshold": 9, "override": {"streams": "XX.S1", "enabled": False}}},
    {"picker": {"max_s_minus_p_s": 2, "second_look": False}},
    {"picker": {"clip_counts": 2000}},
    {"network": {"min_evidence": 500}},
    {"network": {"max_depth_km": 4, "prior_depth_km": 3}},
    {"magnitude": {"constant": -1}},
    {"health": {"max_false_triggers_per_hour": 0, "interval_s": 5}},
    {"recorder": {"start_on": "never"}},
    {"recorder": {"write_files": False}},
    {"recorder": {"start_on": "event", "pre_event_s": 2, "post_event_s": 1}},
    {"alert": {"name": "new", "min_pgv_m_s": 1e-7}},
]


def outcome(*stages):
    """The settings of each stage follow the last's, two seconds into the data."""
    synthetic, found = scene(earthquake=[quake(45)], duration_s=70), []
    picking = StationPipeline(stages[0], synthetic.inventory)
    locating = NetworkPipeline(stages[0], synthetic.inventory)
    for now, packets in groupby(synthetic.packets(1), lambda packet: packet.end):
        for pipeline in (picking, locating) * (now == START + 2):
            pipeline.configure(stages[-1], synthetic.inventory)
        messages = [*picking.receive(list(packets), now), *chain(*picking.tick(now, 1, {}))]
        for message in locating.receive(messages, now):
            messages += [message, *picking.act_on(message, now)]
        found += [m for m in messages if now > START + 44 and m.type != "progress"]
        picking.take_recordings(now)
    picking.finish(now)
    picking.stop_recorders(now)
    kinds = Counter((m.type, m.late, vars(m).get("method")) for m in found)
    sizes = [(round(e.magnitude or 0, 1), round(e.depth_km)) for e in of(found, "event")[-1:]]
    return kinds, sizes, len(picking.take_recordings())


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_a_reloaded_setting_has_the_effect_that_it_has_at_the_start(tmp_path, change):
    usual, changed = Settings(data_dir=tmp_path), Settings(data_dir=tmp_path, **change)
    assert outcome(usual, changed) == outcome(changed) != outcome(usual)
    assert outcome(changed, usual) == outcome(usual)


@pytest.mark.parametrize("report_every_s", [1, 45])
@pytest.mark.parametrize("rewind_s", [20, 14])
def test_a_restart_in_an_earthquake_takes_back_nothing_that_was_said(rewind_s, report_every_s):
    """A backlog is read so quickly that the stations report their progress seldom."""
    synthetic = scene(earthquake=[quake(40)], duration_s=130)
    settings, killed_at = Settings(alert={"name": "felt", "min_magnitude": 2.2}), START + 54

    def run(locating, start, end, every_s):
        picking, found = StationPipeline(settings, synthetic.inventory), []
        for now, packets in groupby(synthetic.packets(1), lambda packet: packet.end):
            if start < now <= end:
                messages = picking.receive(list(packets), now)
                messages += (
                    chain(*picking.tick(now, 1, {})) if (now - start) % every_s in (0, 5) else []
                )
                found += messages + locating.receive(messages, now)
        return found

    before = run(locating := NetworkPipeline(settings, synthetic.inventory), START, killed_at, 1)
    last, kept = of(before, "event")[-1], standing(before, "pick") + standing(before, "amplitude")
    locating.start_anew(RestartState([last], kept, of(before, "alert")))
    after = run(locating, killed_at - rewind_s, START + 130, report_every_s)
    assert (last.state, last.magnitude_type, of(after, "alert")) == ("provisional", "ML", [])
    assert (of(after, "event")[-1].id, of(after, "event")[-1].state) == (last.id, "final")
    assert all(e.magnitude == pytest.approx(last.magnitude, abs=0.15) for e in of(after, "event"))
