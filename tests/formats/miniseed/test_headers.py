import numpy as np
import pytest
from hypothesis import given

from monitor.formats.miniseed.headers import as_version_2, is_version_3, timing_quality_percent
from monitor.formats.miniseed.records import Decoder, encode
from tests.support.packets import PACKET, RECORD, damaged

RATED = next(encode(PACKET, timing_quality_percent=85))


@pytest.mark.parametrize("version", [2, 3])
def test_the_timing_quality_is_read_and_survives_a_change_of_version(version):
    (record,) = encode(PACKET, version, timing_quality_percent=85)
    older = as_version_2(record, PACKET.stream)
    assert (timing_quality_percent(record), timing_quality_percent(older)) == (85, 85)
    assert not is_version_3(older)
    assert np.array_equal(Decoder().decode(older).samples, PACKET.samples)


def test_a_record_may_state_none():
    assert timing_quality_percent(RECORD) is None


@given(damaged(RATED, reach=64))
def test_a_damaged_header_gives_a_percentage_or_nothing(record):
    assert timing_quality_percent(record) in (None, *range(101))
