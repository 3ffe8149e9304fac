import numpy as np
import pytest

from monitor.config.processing import PickerSettings
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.response import Response
from monitor.station.audit.responses import Audit
from monitor.station.ingest.components import ComponentSource
from tests.support.scenes import START
from tests.support.station import VERTICAL, noise, ring_of

UP, NORTH, EAST = (noise(10, seed=seed) for seed in range(3))


def source_with(one, two, azimuths=(90.0, 180.0)):
    """An upside-down vertical, and horizontals with two and four times its gain."""
    epochs = [ChannelEpoch(code=VERTICAL, dip_deg=90.0, response=Response(1.0, 1))] + [
        ChannelEpoch(
            code=f"XX.S0..HH{n}", dip_deg=0.0, azimuth_deg=azimuth, response=Response(2.0 * n, 1)
        )
        for n, azimuth in enumerate(azimuths, 1)
    ]
    source = ComponentSource(
        VERTICAL, ring_of(-UP), Audit(Inventory().add(epochs), PickerSettings())
    )
    assert source.set_horizontals({"XX.S0..HH1": ring_of(one), "XX.S0..HH2": ring_of(two)})
    return source


def test_counts_become_up_north_and_east():
    source = source_with(2 * EAST, -4 * NORTH)
    parts = source.components(START + 1, START + 9)
    assert (parts.is_oriented, source.gains) == (True, [0.5, 0.25])
    assert parts.ground(parts.counts(0, 1000)) == pytest.approx(np.array([UP, NORTH, EAST]))


def test_horizontals_that_are_nearly_parallel_are_not_oriented():
    assert not source_with(EAST, NORTH, (90.0, 100.0)).components(START + 1, START + 9).is_oriented


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_dead_horizontal_counts_only_for_the_span_in_which_it_is_dead(fill):
    source = source_with(EAST, np.where(np.arange(1000) < 500, NORTH, fill))
    assert source.components(START + 1, START + 4).has_horizontals
    assert not source.components(START + 6, START + 9).has_horizontals
