from contextlib import suppress

from hypothesis import given

from monitor.errors import OnsetdError
from monitor.formats.miniseed.records import Decoder
from tests.support.packets import RECORD, damaged


@given(damaged(RECORD, 128))
def test_records_give_only_codes_that_are_safe_in_a_topic_or_a_path(record):
    with suppress(OnsetdError):
        if packet := Decoder().decode(record):
            assert packet.stream.replace(".", "").replace("-", "").isalnum()
            assert packet.stream.count(".") == 3
