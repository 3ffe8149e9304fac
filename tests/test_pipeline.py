from monitor.config import Settings
from monitor.pipeline import NetworkPipeline, StationPipeline, is_public
from tests.support.scenes import START, scene


def test_old_data_is_marked_late_and_recorded_but_starts_no_recorder_and_no_alert(tmp_path):
    synthetic, now = scene(), START + 3600
    settings = Settings(
        data_dir=tmp_path, alert=[{"name": "any"}, {"name": "shaking", "min_pgv_m_s": 1e-7}]
    )
    picking, locating = (
        StationPipeline(settings, synthetic.inventory),
        NetworkPipeline(settings, synthetic.inventory),
    )
    messages = picking.receive(list(synthetic.packets(1)), now) + picking.finish(now)
    public = list(
        filter(is_public, messages + locating.receive(messages, now) + locating.finish(now))
    )
    assert {(m.type, m.late) for m in public} == {
        (kind, True) for kind in ("trigger", "pick", "amplitude", "shaking", "event")
    }
    assert len(picking.take_recordings()) == 6
