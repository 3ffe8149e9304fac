import os
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.formats.miniseed.records import Decoder
from monitor.formats.record_blocks import BlockDecoder, FileBlocks
from tests.support.records import KINDS, described, quickly, record_of
from tools.harness.processes import ROOT

READS_TOO_FAR = """
import numba
from monitor.formats.miniseed.binary import uint32
numba.njit(lambda data: uint32(data, 1, True))(b"four")
"""


def with_bounds_checks(tmp_path, *arguments):
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("kind", KINDS, ids=str)
@settings(max_examples=30, deadline=None)
@given(
    st.integers(1, 28).flatmap(lambda n: st.lists(st.integers(-(2**n), 2**n - 1), min_size=1)),
    st.integers(4 * 10**13, 27 * 10**14),
    st.sampled_from([100.0, 0.1, 99.99871]),
)
def test_the_kernel_takes_every_usual_kind_as_pymseed_does(kind, values, start_us, rate):
    record = record_of(kind, values, start_us, rate)
    assert quickly(BlockDecoder(), record) == (described(Decoder().decode(record)), record)


def test_damaged_bytes_are_declined_or_read_as_pymseed_does_and_never_out_of_bounds(tmp_path):
    done = with_bounds_checks(tmp_path, "-m", "tests.support.records", "20000")
    assert done.returncode == 0, done.stderr
    assert 3000 < int(done.stdout) < 15000


def test_the_bounds_checks_see_a_number_that_ends_outside_the_data(tmp_path):
    assert "IndexError" in with_bounds_checks(tmp_path, "-c", READS_TOO_FAR).stderr


def test_the_kernel_agrees_with_pymseed_on_real_records(data):
    count = 0
    for folder in sorted(data.glob("*/waveforms")):
        for path in sorted(folder.rglob("*.mseed"))[:6]:
            with path.open("rb") as file:
                _, block = next(iter(FileBlocks(file, BlockDecoder())))
            assert all(described(p) == described(Decoder().decode(p.record)) for p in block)
            count += len(block)
    assert count > 500
