"""A daemon serves a folder that a replay has filled, and ObsPy's client asks."""

import io
import urllib.error
import urllib.request

import numpy as np
import obspy
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException, FDSNRequestTooLargeException

from monitor.archive.splicing import spliced
from monitor.core.times import format_time
from monitor.outputs.broker import free_port
from tests.support.archives import MIDNIGHT, as_received, filled, noise, records
from tests.support.scenes import START, quake, replay, scene
from tools.harness.services import daemon

SCENE = scene(earthquake=[quake(40)], duration_s=120)
RECORDED = {packet.stream: packet for packet in spliced(SCENE.packets(1))}
LONG = noise(MIDNIGHT - 3000, 6000)
LOCATED = noise(MIDNIGHT, 60, "XX.AA.00.HNZ")
TOKEN = {"Authorization": "Bearer sesame"}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    replay(SCENE, data_dir=folder)
    own = RECORDED["XX.S0..HHZ"]
    gappy = [own.between(START, START + 30), own.between(START + 35, START + 100)]
    filled(folder, [p for part in (LONG, LOCATED, *gappy) for p in as_received(part)])
    settings = "http.max_download_mb=0.5", "http.token=sesame", "mqtt.embedded_port=0"
    flags = "--seedlink", f"127.0.0.1:{free_port()}", "--data", folder
    with daemon(*flags, *(f"--set={setting}" for setting in settings)) as live:
        yield live.url


@pytest.fixture(scope="module")
def client(url):
    return Client(url.rstrip("/"), user="any", password="sesame")


def fetch(url, query="", body=None):
    request = urllib.request.Request(f"{url}fdsnws/dataselect/1/query?{query}", body, TOKEN)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.status, reply.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def span(start, end):
    return f"start={format_time(start)}&end={format_time(end)}"


def test_obspy_gets_the_samples_from_start_to_end_across_midnight(client):
    start, end = MIDNIGHT - 10.5, MIDNIGHT + 20
    (trace,) = client.get_waveforms("XX", "AA", "", "HH?", UTCDateTime(start), UTCDateTime(end))
    assert (trace.stats.starttime, trace.stats.endtime) == (UTCDateTime(start), UTCDateTime(end))
    assert np.array_equal(trace.data, LONG.between(start, end + 0.001).samples)


def test_whole_records_come_as_they_were_stored(url):
    query = f"net=XX&sta=AA&loc=00&{span(MIDNIGHT, MIDNIGHT + 60)}"
    assert fetch(url, query) == (200, records(as_received(LOCATED)))


def test_recordings_fill_what_the_continuous_archive_lacks_and_double_nothing(client):
    start, end = START + 20, START + 55
    traces = client.get_waveforms("XX", "S0,S1", "*", "HHZ", UTCDateTime(start), UTCDateTime(end))
    assert [trace.id for trace in traces] == ["XX.S0..HHZ", "XX.S1..HHZ"]
    for trace in traces:
        assert np.array_equal(trace.data, RECORDED[trace.id].between(start, end + 0.001).samples)


def test_a_bulk_request_gives_overlapping_lines_once(client):
    times = [UTCDateTime(MIDNIGHT + second) for second in (0, 10, 5, 20)]
    lines = [("XX", "AA", "*", "H?Z", *times[:2]), ("XX", "AA", "", "HHZ", *times[2:])]
    traces = client.get_waveforms_bulk(lines * 40, quality="B")
    assert [(t.id, t.stats.npts) for t in traces] == [("XX.AA..HHZ", 2001), ("XX.AA.00.HNZ", 1001)]


def test_quality_and_length_choose_among_the_segments(url):
    body = "".join(
        f"XX AA -- HHZ {format_time(MIDNIGHT + a)} {format_time(MIDNIGHT + b)}\n"
        for a, b in ((0, 5), (100, 130), (200, 210))
    )

    def lengths(option):
        status, data = fetch(url, body=f"{option}\n{body}".encode())
        traces = obspy.read(io.BytesIO(data)) if status == 200 else []
        return [trace.stats.npts // 100 for trace in traces]

    assert lengths("quality=D") == [5, 30, 10]
    assert lengths("minimumlength=8") == [30, 10]
    assert lengths("longestonly=true") == [30]
    assert lengths("quality=Q") == []


def test_no_data_and_too_much_have_their_statuses(client, url):
    with pytest.raises(FDSNNoDataException):
        client.get_waveforms("XX", "ZZ", "*", "*", UTCDateTime(START), UTCDateTime(START + 9))
    with pytest.raises(FDSNRequestTooLargeException):
        client.get_waveforms("*", "*", "*", "*", UTCDateTime(0), UTCDateTime(2100, 1, 1))
    assert fetch(url, f"{span(0, 9)}&nodata=404")[0] == 404


@pytest.mark.parametrize(
    ("query", "body", "words"),
    [
        ("net=XX", None, "give starttime and endtime"),
        (span(9, 0), None, "endtime is before"),
        (f"{span(0, 9)}&sta=../..", None, "station must be codes"),
        (f"{span(0, 9)}&colour=red", None, "unknown parameter"),
        ("", b"XX AA -- HHZ 2023-01-01\n", "line 1: write NET STA"),
        ("", b"\nXX AA -- HHZ now then\n", "line 2: starttime must be"),
        ("", b"quality=B\n", "no line of"),
    ],
)
def test_a_bad_request_is_told_its_fault(url, query, body, words):
    status, text = fetch(url, query, body)
    assert (status, text.startswith("Error 400: Bad Request"), words in text) == (400, True, True)
