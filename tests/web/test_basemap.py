import json

import numpy as np
import pytest
from matplotlib.path import Path

from monitor.web.basemap import Box, base_map


def around(latitude, longitude, reach_deg):
    box = Box(
        latitude - reach_deg, latitude + reach_deg, longitude - reach_deg, longitude + reach_deg
    )
    return json.loads(base_map(box, 1000))


@pytest.mark.parametrize("reach_deg", [0.01, 1, 20])
@pytest.mark.parametrize(
    ("point", "layers"),
    [
        ((35.7, -117.5), ["land"]),
        ((23.5, 121.0), ["land"]),
        ((24.3, 119.5), []),
        ((47.6, -87.5), ["land", "lakes"]),
        ((-17.8, 178.0 - 360), ["land"]),
        ((67.0, 182.0), ["land"]),
    ],
)
def test_a_point_lies_on_land_in_a_lake_or_at_sea_at_any_zoom(point, layers, reach_deg):
    found = around(*point, reach_deg)
    assert layers == [
        name
        for name in ("land", "lakes", "islands")
        if any(
            Path(np.array(ring) * found["step_deg"]).contains_point(point) for ring in found[name]
        )
    ]


def test_a_view_has_its_borders_and_towns_and_little_else():
    found = around(47.56, 7.59, 0.3)
    assert (found["towns"][0]["name"], bool(found["countries"])) == ("Basel", True)
    assert sum(len(ring) for ring in found["land"]) < 100
