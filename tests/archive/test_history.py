from contextlib import closing

import numpy as np
import pytest

from monitor.archive.database import Archive
from monitor.archive.history import STEP_S, prune_history, read_history, store_history
from monitor.policy.history import DataSpan, HistorySample
from monitor.station.snapshots import StationLevels
from tests.support.scenes import RING_KM, START, of, quake, replay, scene, stations

STEP = START // STEP_S * STEP_S + STEP_S
SCENE = scene(
    station=stations(RING_KM[:1]), earthquake=[quake(STEP - START + 100)], duration_s=1200
)


def history(folder, now, station="XX.S0"):
    with closing(Archive(folder, read_only=True)) as archive:
        return read_history(archive, station, now)


def without(first, last):
    return [p for p in SCENE.packets(1) if not STEP + first <= p.start < STEP + last]


def test_gaps_rsam_and_triggers_are_kept_by_step_and_a_second_run_doubles_none(tmp_path):
    packets = [p for p in without(300, 360) if p.start != STEP + 20]
    for _ in range(2):
        messages = replay(SCENE, packets, data_dir=tmp_path)
    start, series, gaps = history(tmp_path, START + 1200)
    assert start == STEP - STEP_S
    assert np.array(gaps) - STEP == pytest.approx(np.array([(20, 21), (300, 360)]))
    assert series["availability"] == pytest.approx([1, 1 - 61 / 600, 1])
    assert series["gaps"].tolist() == [0, 2, 0]
    assert series["triggers"].tolist() == [0, len(of(messages, "trigger", state="triggered")), 0]
    quiet, shaken, _ = series["rsam_m_s"]
    assert quiet == pytest.approx(2e-8 * (2 / np.pi) ** 0.5, rel=0.3)
    assert shaken > 3 * quiet
    assert np.isnan(series["timing_quality_percent"]).all()


def test_backfill_beside_live_data_closes_its_gap(tmp_path):
    packets, old = without(300, 310), [p for p in SCENE.packets(1) if 300 <= p.start - STEP < 310]
    for number, packet in enumerate(old):
        packets.insert(len(packets) - 300 + 3 * number, packet)
    replay(SCENE, packets, data_dir=tmp_path)
    assert history(tmp_path, START + 1200).gaps == []


def test_silence_is_a_gap_up_to_now_and_an_unknown_station_has_nothing(tmp_path):
    with closing(Archive(tmp_path)) as archive:
        store_history(archive, [DataSpan("XX.S0", STEP, STEP + 300)])
    _, series, gaps = history(tmp_path, STEP + 900)
    assert (series["availability"].tolist(), gaps) == ([0.5, 0], [(STEP + 300, STEP + 900)])
    assert history(tmp_path, STEP + 330).gaps == history(tmp_path, STEP, "XX.NO").gaps == []


def measured(time, latency_s, quality):
    return HistorySample("XX.S0", time, latency_s, time, StationLevels(10.0, None, quality))


def test_a_step_has_its_mean_and_its_worst_and_only_a_month_is_kept(tmp_path):
    with closing(Archive(tmp_path)) as archive:
        store_history(archive, [DataSpan("XX.S0", STEP, STEP + 9)])
        for entry in (
            measured(STEP, 1.0, None),
            measured(STEP + 1, 3.0, 40),
            measured(STEP + 2, None, 90),
        ):
            store_history(archive, [entry])
        series = read_history(archive, "XX.S0", STEP + 9).series
        names = "latency_s", "max_latency_s", "rsam_counts", "timing_quality_percent"
        assert [series[name][0] for name in names] == [2, 3, 10, 40]
        for day in range(1, 50):
            store_history(archive, [measured(STEP + day * 86400, 1.0, 100)])
            prune_history(archive, STEP + day * 86400)
        assert archive.rows("SELECT count(*) FROM station_history") == [(33,)]
        assert archive.rows("SELECT * FROM data_spans") == []
        store_history(archive, [measured(STEP + 1e9, 1.0, 100)])
        prune_history(archive, STEP + 1e9)
        assert archive.rows("SELECT count(*) FROM station_history") == [(31,)]
