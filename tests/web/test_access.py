import asyncio
import socket
from base64 import b64encode
from shutil import copytree

import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNException

from monitor.outputs.broker import free_port
from tests.support.live import running
from tests.support.scenes import scene
from tools.harness.services import daemon, get


def serving_http(tmp_path, data_dir=None, **http):
    source = {"address": f":{free_port()}"}
    http["address"] = ":0"
    return running(tmp_path, scene(), seedlink=source, http=http, data_dir=data_dir)


async def status(live, route="metrics", **headers):
    return (await asyncio.to_thread(get, live.http_url + route, **headers))[0]


async def test_only_the_listed_names_localhost_and_addresses_are_served(tmp_path):
    served = "Quakes.example.org:8320", "a.lan.", "localhost:1", "192.0.2.1", "[::1]:8320"
    refused = "rebind.example", "quakes.example.org.evil.example", "127.0.0.1.example", "[x"
    async with serving_http(tmp_path, allowed_hosts=["quakes.example.org", "*.lan"]) as (live, _):
        assert {await status(live, Host=host) for host in served} == {200}
        assert {await status(live, Host=host) for host in refused} == {403}
        assert await status(live, "healthz", Host=refused[0]) == 200


def test_with_no_list_only_the_hosts_own_names_and_the_public_one_are_served():
    own = socket.gethostname()
    served = "localhost", "192.0.2.1", own, socket.getfqdn(), "quakes.example.org:443"
    refused = "rebind.example", f"{own}.evil.example", "other.example.org"
    flags = "--seedlink", f":{free_port()}", "--set", "mqtt.embedded_port=0"
    with daemon(*flags, "--set", "http.public_url=https://quakes.example.org/q/") as live:
        assert {get(live.url, Host=host)[0] for host in served} == {200}
        assert {get(live.url, Host=host)[0] for host in refused} == {403}
    assert live.output.count("http.allowed_hosts") == 1


async def test_with_a_token_and_no_list_the_token_decides(tmp_path):
    async with serving_http(tmp_path, token="open") as (live, _):
        assert await status(live, Host="proxy.example") == 401
        assert await status(live, Host="proxy.example", Authorization="Bearer open") == 200


async def test_the_token_is_taken_in_every_spelling_and_nothing_else_is(tmp_path):
    basic = b64encode(b"ann:open:up").decode()
    right = "Bearer open:up", "bearer open:up", "BEARER  open:up", f"basic {basic}"
    wrong = (
        "",
        "Bearer",
        "Bearer Open:up",
        "Basic !",
        "Digest",
        "Digest a",
        'Digest nonce="1-a", b=',
    )
    async with serving_http(tmp_path, token="open:up") as (live, _):
        assert {await status(live, Authorization=header) for header in right} == {200}
        assert {await status(live, Authorization=header) for header in wrong} == {401}


async def test_obspy_logs_in_with_the_token_and_text_has_the_event_type(
    archived, tmp_path, monkeypatch
):
    folder = copytree(archived[0], tmp_path / "data")
    async with serving_http(tmp_path, folder, token="open") as (live, _):

        def events(password):
            client = Client(live.http_url.rstrip("/"), user="ann", password=password)
            return client.get_events(minmagnitude=1, starttime="2023-01-01")

        assert len(await asyncio.to_thread(events, "open")) == 2
        with pytest.raises(FDSNException):
            await asyncio.to_thread(events, "shut")
        monkeypatch.setattr("monitor.web.access._NONCE_LIFE_S", -1)
        with pytest.raises(FDSNException):
            await asyncio.to_thread(events, "open")
        query = live.http_url + "fdsnws/event/1/query?format=text"
        _, text = await asyncio.to_thread(get, query, Authorization="Bearer open")
    rows = [line.split("|") for line in text.splitlines()]
    assert [row[13:] for row in rows] == [["EventType"], ["earthquake"], ["earthquake"]]
