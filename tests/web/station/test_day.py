import json
import shutil
from contextlib import closing

import numpy as np
import pytest

from monitor.archive.database import Archive
from monitor.earth.instruments.inventory import Inventory
from monitor.web.station.day import helicorder, waveforms
from monitor.web.station.noise import noise_density
from monitor.web.traces import TraceFilter
from tests.support.archives import MIDNIGHT, STREAM, as_received, day_file, filled, noise

PACKETS = as_received(noise(MIDNIGHT, 1000))


def all_parts(folder):
    with closing(Archive(folder)) as archive:
        return [
            helicorder(archive, folder, Inventory(), STREAM, int(MIDNIGHT) - 3600, 2),
            waveforms(
                archive,
                Inventory(),
                STREAM,
                (MIDNIGHT, MIDNIGHT + 900),
                lambda t: TraceFilter(t.rate),
            ),
            noise_density(folder, Inventory(), STREAM, (MIDNIGHT, MIDNIGHT + 86400)),
        ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("part", ["path", "index_path", "summary_path"])
def test_a_damaged_file_fails_neither_the_page_nor_the_writer(tmp_path, part):
    random, whole = np.random.default_rng(0), tmp_path / "whole"
    whole.mkdir()
    filled(whole, PACKETS[:-20])
    for number in range(8):
        file = getattr(day_file(folder := shutil.copytree(whole, tmp_path / str(number))), part)
        data = np.fromfile(file, np.uint8)
        places = random.integers(0, len(data), 1 + len(data) * number // 200)
        data[places] = random.integers(0, 256, len(places))
        file.write_bytes(data[: len(data) - 7 * number].tobytes())
        json.dumps(all_parts(folder), allow_nan=False)
        filled(folder, PACKETS[-20:])
        assert day_file(folder).path.read_bytes().endswith(PACKETS[-1].record)
