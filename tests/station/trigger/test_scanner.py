import math

import numpy as np

from monitor.station.trigger.scanner import Attention
from tests.support.station import NEVER, noise, scanner_of, with_onset


def test_only_the_vertical_where_something_happened_comes_back():
    traces = {"quiet": (noise(30), 100), "shaken": (with_onset(20, 50, rate=40), 40)}
    scanner = scanner_of(traces, Attention((4.2, -math.inf), NEVER))
    ((name, scanned),) = scanner.scan(np.arange(3))
    assert (name, scanned.slow) == ("shaken", None)
    assert 800 < scanned.sharp.ends[scanned.sharp.scores.argmax()] < 820
    assert (scanner.is_warm("quiet"), list(scanner.scan(np.arange(3)))) == (True, [])


def test_a_long_packet_loses_no_hop_of_either_ratio():
    always = -math.inf, -math.inf
    scanner = scanner_of({"a": (noise(100), 100)}, Attention(always, always))
    rounds = [scanned for _, scanned in scanner.scan(np.arange(1))]
    assert np.concatenate([r.sharp.ends for r in rounds]).tolist() == list(range(4, 10001, 4))
    assert np.concatenate([r.slow.ends for r in rounds]).tolist() == list(range(20, 10001, 20))
