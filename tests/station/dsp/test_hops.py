import math

from monitor.station.dsp.hops import first_hop


def test_hops_end_on_the_same_samples_wherever_the_data_begins():
    early, late = (first_hop(1.7e9 + seconds, 100, 0.04) for seconds in (0, 0.13))
    assert (math.ceil(early.end), 13 + math.ceil(late.end), late.number - early.number) == (
        4,
        16,
        3,
    )
