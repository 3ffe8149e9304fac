import errno
import math
import os
import resource
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.clients.filesystem.sds import Client

from monitor.archive.continuous.index import DayIndex
from monitor.archive.continuous.sds import Selection, find_day_files
from monitor.config.outputs import ContinuousSettings
from monitor.sources.files import WaveformFiles
from tests.support.archives import (
    MIDNIGHT,
    STREAM,
    as_received,
    day_file,
    filled,
    noise,
    opened,
    records,
)

WHOLE = noise(MIDNIGHT + 100, 300)
PACKETS = as_received(WHOLE)


def read_by_obspy(folder, whole):
    span = UTCDateTime(whole.start), UTCDateTime(whole.end)
    (trace,) = Client(str(folder / "continuous")).get_waveforms(*whole.stream.split("."), *span)
    assert trace.stats.starttime == span[0]
    return trace.data


@pytest.mark.parametrize("encoding", [{}, {"length": 4096}, {"version": 3}, None])
def test_obspy_and_replay_read_what_came_across_a_midnight(tmp_path, encoding):
    whole = noise(MIDNIGHT - 100.004, 200)
    filled(
        tmp_path, list(whole.pieces(0.25)) if encoding is None else as_received(whole, **encoding)
    )
    names = [path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("continuous/**/*.31?")]
    assert sorted(names) == [f"continuous/2023/XX/AA/HHZ.D/{STREAM}.D.2023.{d}" for d in (318, 319)]
    assert np.array_equal(read_by_obspy(tmp_path, whole), whole.samples)
    replayed = WaveformFiles([tmp_path / "continuous"]).packets(1)
    assert np.array_equal(np.concatenate([packet.samples for packet in replayed]), whole.samples)


def test_records_are_stored_as_they_came_with_backfill_and_without_repeats(tmp_path):
    store = opened(tmp_path)
    for batch in (PACKETS[:10], PACKETS[40:50] * 2, PACKETS[5:30] * 2, PACKETS[45:60]):
        store.write(batch)
    store.summarise()
    opened(tmp_path).write(PACKETS)
    order = PACKETS[:10] + PACKETS[40:50] + PACKETS[10:30] + PACKETS[50:] + PACKETS[30:40]
    assert day_file(tmp_path).path.read_bytes() == records(order)
    assert np.array_equal(read_by_obspy(tmp_path, WHOLE), WHOLE.samples)


def test_the_same_samples_in_other_records_are_a_repeat_too(tmp_path):
    store = filled(tmp_path, PACKETS)
    store.write(as_received(WHOLE, length=4096) + list(WHOLE.pieces(1)))
    assert day_file(tmp_path).path.read_bytes() == records(PACKETS)


def test_other_samples_at_the_same_times_are_kept_once(tmp_path):
    stepped = as_received(noise(WHOLE.start + 50, 100, seed=1))
    store = filled(tmp_path, PACKETS)
    for batch in (stepped, stepped, PACKETS):
        store.write(batch)
    assert day_file(tmp_path).path.read_bytes() == records(PACKETS + stepped)


@pytest.mark.parametrize("rest", [PACKETS[20].record[:300], bytes(5000)], ids=["torn", "zeros"])
def test_what_a_power_cut_leaves_is_mended(tmp_path, rest):
    filled(tmp_path, PACKETS[:40])
    (file := day_file(tmp_path)).path.write_bytes(records(PACKETS[:20]) + rest)
    with file.index_path.open("ab") as index:
        index.write(bytes(31))
    filled(tmp_path, PACKETS[15:])
    assert [part.read_bytes() for part in tmp_path.glob("torn/*")] == [rest] * any(rest)
    assert file.path.read_bytes() == records(PACKETS)


def test_a_file_that_is_deleted_by_hand_begins_anew_with_its_index(tmp_path):
    store, file = filled(tmp_path, PACKETS[:10]), day_file(tmp_path)
    file.path.unlink()
    store.write(PACKETS[30:])
    assert records(DayIndex(file).packets(PACKETS[30].start, math.inf)) == records(PACKETS[30:])


@contextmanager
def files_limited_to(size_bytes):
    """The system cuts a write short and then refuses, as it does on a full disk."""
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_is_named_once_and_loses_nothing_that_can_wait(tmp_path, caplog):
    store = opened(tmp_path)
    with files_limited_to(20 * 512 + 100):
        for first in range(0, 60, 15):
            store.write(PACKETS[first : first + 15])
    assert (store.problem, store.failures) == (os.strerror(errno.EFBIG), 3)
    assert day_file(tmp_path).path.read_bytes() == records(PACKETS[:15])
    store.write(PACKETS[60:])
    assert (store.problem, store.dropped, caplog.text.count("cannot be written")) == (None, 0, 1)
    assert day_file(tmp_path).path.read_bytes() == records(PACKETS)


def test_it_leaves_the_last_of_the_disk_and_counts_what_cannot_wait(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.archive.continuous.store.MAX_WAITING", 30)
    store = opened(tmp_path, min_free_mb=1e12)
    store.write(PACKETS[:50])
    assert "of the disk are free" in store.problem
    store.configure(ContinuousSettings(min_free_mb=0))
    store.write([])
    assert (store.dropped, day_file(tmp_path).path.read_bytes()) == (20, records(PACKETS[20:50]))


def days_held(folder):
    return [round((f.start - MIDNIGHT) / 86400) for f in find_day_files(folder, Selection())]


def pruned(folder, **settings):
    (store := opened(folder, **settings)).write([])
    store.prune()


def test_a_file_of_another_program_is_never_deleted_even_once_it_was_appended_to(tmp_path):
    filled(tmp_path, as_received(noise(MIDNIGHT + 86400, 60)))
    (foreign := day_file(tmp_path).path).write_bytes(records(PACKETS[:20]))
    filled(tmp_path, PACKETS)
    pruned(tmp_path, max_size_mb=1e-9)
    assert (days_held(tmp_path), foreign.read_bytes()) == ([0], records(PACKETS))


def test_a_deleted_file_that_is_put_back_stays(tmp_path):
    store = filled(tmp_path, PACKETS)
    store.configure(ContinuousSettings(max_size_mb=1e-9))
    store.prune()
    (file := day_file(tmp_path).path).parent.mkdir(parents=True)
    file.write_bytes(records(PACKETS))
    pruned(tmp_path, max_size_mb=1e-9)
    assert file.exists()


def test_the_files_of_a_release_without_a_list_are_those_that_it_indexed(tmp_path):
    filled(tmp_path, PACKETS)
    day_file(tmp_path, MIDNIGHT + 86400).path.write_bytes(records(PACKETS))
    (tmp_path / "continuous.written").unlink()
    pruned(tmp_path, max_size_mb=1e-9)
    assert days_held(tmp_path) == [1]


def with_wrong_check(record):
    return record[:72] + b"\1\2\3\4" + record[76:]


def without_blockettes(record):
    return record[:39] + b"\0" + record[40:46] + b"\0\0" + record[48:]


@pytest.mark.parametrize(
    "rest",
    [
        PACKETS[10].record[:300] + records(PACKETS[11:20]),
        PACKETS[10].record[:256] + records(PACKETS[11:12]),
        b"".join(with_wrong_check(packet.record) for packet in PACKETS[10:20]),
        with_wrong_check(PACKETS[10].record),
        b"".join(without_blockettes(packet.record) for packet in PACKETS[10:20]),
    ],
    ids=["torn", "torn and aligned", "wrong checks", "one wrong check", "no blockette 1000"],
)
def test_records_that_we_cannot_read_are_not_cut_off(tmp_path, rest):
    (file := day_file(tmp_path)).path.parent.mkdir(parents=True)
    file.path.write_bytes(before := records(PACKETS[:10]) + rest)
    filled(tmp_path, PACKETS[30:])
    assert file.path.read_bytes().startswith(before)
    assert records(DayIndex(file).packets(PACKETS[30].start, math.inf)) == records(PACKETS[30:])


def test_the_oldest_days_go_with_their_summaries_and_other_files_stay(tmp_path):
    days = [as_received(noise(MIDNIGHT + day * 86400, 600)) for day in range(4)]
    size_mb = filled(tmp_path, [packet for day in days for packet in day]).size_bytes / 1e6
    (notes := day_file(tmp_path).path.with_name("notes.txt")).write_text("mine")
    store = opened(tmp_path, max_size_mb=0.8 * size_mb)
    store.write([])
    assert days_held(tmp_path) == [0, 1, 2, 3]
    store.prune()
    assert (days_held(tmp_path), store.size_bytes / 1e6) == (
        [1, 2, 3],
        pytest.approx(size_mb * 0.75, 0.1),
    )
    os.utime(day_file(tmp_path, MIDNIGHT + 2 * 86400).path, (0, time.time() - 32 * 86400))
    pruned(tmp_path)
    assert (days_held(tmp_path), notes.exists()) == ([1, 3], True)
    assert len(list(tmp_path.glob("summaries/**/*.D.*"))) == 4


def test_only_the_chosen_streams_are_kept_whatever_their_codes(tmp_path):
    streams = [".AA..HHZ", "LONGNET.LONGNAME.00.HHZ", "XX.AA..LHZ", "XX.BB..HNZ"]
    packets = [
        p for s in streams for p in as_received(noise(MIDNIGHT, 9, s, 1 if "LH" in s else 50))
    ]
    store = opened(tmp_path, streams=["*.*.*.?H?"])
    store.write(packets)
    store.summarise()
    assert store.problem is None
    assert [file.stream for file in find_day_files(tmp_path, Selection())] == streams[:3]
