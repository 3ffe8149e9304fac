import json

from hypothesis import given

from monitor.formats.seedlink_frames import Info
from monitor.formats.seedlink_info import read_listing
from tests.support.packets import JSON_VALUES


@given(JSON_VALUES)
def test_info_replies(value):
    assert all("/" not in station for station in read_listing(Info(json.dumps(value), False)) or {})
