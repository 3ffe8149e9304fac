import shutil

import numpy as np
import pytest

from monitor.archive.continuous.summaries import day_extremes, day_spectra
from monitor.core.packet import Packet
from monitor.earth.noise import PERIODS_S
from tests.support.archives import MIDNIGHT, STREAM, as_received, day_file, filled, noise, opened

WHOLE = noise(MIDNIGHT - 20, 2000)
WHOLE.samples[102_050] += 50_000
PACKETS = as_received(WHOLE)


def test_a_day_has_the_extremes_of_each_second_and_a_spectrum_for_each_whole_segment(tmp_path):
    filled(tmp_path, PACKETS)
    extremes, spectra = day_extremes(day_file(tmp_path)), day_spectra(day_file(tmp_path))
    assert np.isfinite(extremes[:, 0]).nonzero()[0].tolist() == list(range(1980))
    assert np.nanargmax(extremes[:, 1]) == 1000
    assert np.nanmedian(extremes, axis=0) == pytest.approx([-250, 250], rel=0.1)
    assert (spectra.starts - MIDNIGHT).tolist() == [0, 900]
    white_db = 10 * np.log10(100**2 / 50)
    assert spectra.levels_db[0, PERIODS_S == 0.25] == pytest.approx(white_db, abs=0.7)


def test_it_is_the_same_however_the_records_came_and_when_made_anew(tmp_path, monkeypatch):
    (at_once := tmp_path / "a").mkdir()
    filled(at_once, PACKETS)
    for batch in (PACKETS[:3], PACKETS[3:100], PACKETS[150:]):
        filled(tmp_path, batch)
    assert np.isnan(day_extremes(day_file(tmp_path))[round(PACKETS[120].start - MIDNIGHT)]).all()
    assert (day_spectra(day_file(tmp_path)).starts - MIDNIGHT).tolist() == [900]
    monkeypatch.setattr("monitor.archive.continuous.summaries._PASS_BYTES", 50_000)
    for batch in (PACKETS[100:150], []):
        filled(tmp_path, batch)
        ours, theirs = day_file(tmp_path), day_file(at_once)
        np.testing.assert_allclose(day_extremes(ours), day_extremes(theirs), atol=0.01)
        np.testing.assert_allclose(day_spectra(ours).levels_db, day_spectra(theirs).levels_db)
        shutil.rmtree(tmp_path / "summaries")


def test_a_reader_sees_the_records_that_are_not_yet_summarised(tmp_path):
    opened(tmp_path).write(PACKETS[:50])
    assert not day_file(tmp_path).summary_path.exists()
    assert np.isfinite(day_extremes(day_file(tmp_path))[:100]).all()


def test_a_flat_channel_is_no_gap_and_impossible_values_are(tmp_path):
    samples = np.full(3000, 7.0)
    samples[1000:1200] = [np.inf, 1e300] * 100
    filled(tmp_path, as_received(Packet(STREAM, MIDNIGHT, 100.0, samples)))
    highs = day_extremes(day_file(tmp_path))[:30, 1]
    assert np.isnan(highs).nonzero()[0].tolist() == [10, 11]
    assert np.nanmax(highs) < 1e-9


@pytest.mark.parametrize(("gap", "kept"), [(slice(30_000, 33_000), [900]), (slice(None), [])])
def test_a_segment_with_zeros_for_a_gap_or_from_a_dead_channel_has_no_spectrum(tmp_path, gap, kept):
    samples = WHOLE.samples + 5000
    samples[gap] = 0
    filled(tmp_path, as_received(Packet(STREAM, WHOLE.start, WHOLE.rate, samples)))
    assert (day_spectra(day_file(tmp_path)).starts - MIDNIGHT).tolist() == kept
