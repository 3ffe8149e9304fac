import json

from hypothesis import given

from monitor.formats.seedlink.frames import Info
from monitor.formats.seedlink.info import read_listing
from tests.support.packets import JSON_VALUES


@given(JSON_VALUES)
def test_info_replies(value):
    assert all("/" not in station for station in read_listing(Info(json.dumps(value), False)) or {})


def test_a_broken_entry_costs_only_itself():
    streams = [{"id": "_H_H_Z"}, {"id": 7}, None, {"id": "_L_O_G", "format": "J"}]
    stations = [3, {"stream": []}, {"id": "XX_A", "stream": streams}, {"id": "XX_A/JSON"}]
    stations.append({"id": "XX_A", "stream": [{"id": "00_H_N_Z", "format": "3"}]})
    listing = read_listing(Info(json.dumps({"station": stations}), False))
    assert listing == {"XX.A": ["XX.A..HHZ", "XX.A.00.HNZ"]}
