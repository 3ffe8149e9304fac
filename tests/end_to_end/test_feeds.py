"""A daemon's feeds and notices, as outside readers and people get them."""

import csv
import shutil
from xml.etree.ElementTree import fromstring

import aiohttp
import capvalidator
import feedparser
import pytest
from aio_geojson_usgs_earthquakes import UsgsEarthquakeHazardsProgramFeed, consts

from monitor.policy.notices import stations as station_notices
from tests.support.live import running, serving, until
from tests.support.scenes import TWO_EVENTS, at, of, quake, scene, stations
from tools.harness.mail import mailbox
from tools.harness.processes import ROOT


async def fetch(url, status=200):
    async with aiohttp.ClientSession() as session, session.get(url) as reply:
        assert reply.status == status, await reply.text()
        return await (reply.json() if reply.content_type == "application/json" else reply.read())


async def test_an_earthquake_reaches_cap_a_usgs_client_and_a_mailbox(tmp_path, monkeypatch):
    monkeypatch.setattr(station_notices, "_QUIET_S", 6.0)
    synthetic = scene(
        earthquake=[quake(20, magnitude=4.5)], station=stations(sensor="accelerometer")
    )
    with mailbox() as box, mailbox() as duty:
        rule = {"name": "felt", "min_intensity": 3, "site": [{"name": "Home", **at(10, 10)}]}
        more = {"alert": [rule | {"notify": box.address}], "health": {"notify": duty.address}}
        async with (
            serving(synthetic.packets(0.5)) as server,
            running(tmp_path, synthetic, seedlink=[{"address": f":{server.port}"}], **more) as run,
        ):
            url, messages = run[0].http_url, run[1]
            await until(lambda: of(messages, "event", state="final") and box.mails and duty.mails)
            (event,), alerts = of(messages, "event", state="final"), of(messages, "alert")

            index = feedparser.parse(await fetch(f"{url}feeds/cap.atom"))
            documents = [await fetch(entry.links[0].href) for entry in reversed(index.entries)]
            assert not feedparser.parse(await fetch(f"{url}feeds/cap.atom?rule=other")).entries
            await fetch(f"{url}feeds/cap/{alerts[0].id}_99.xml", 404)

            monkeypatch.setitem(consts.URLS, "ours", f"{url}feeds/events.geojson")
            async with aiohttp.ClientSession() as session:
                client = UsgsEarthquakeHazardsProgramFeed(session, (35, 135), "ours", 20, 2.5)
                status, (entry,) = await client.update()
            (feature,) = (await fetch(f"{url}feeds/2.5_hour.geojson"))["features"]
            assert await fetch(feature["properties"]["detail"]) == feature
            assert (await fetch(f"{url}feeds/significant_day.geojson"))["features"] == []
            await fetch(f"{url}feeds/all_year.geojson", 404)

    assert all(capvalidator.check_schema(document).passed for document in documents)
    kinds = [
        [fromstring(d).findtext(f"{{*}}{n}") for n in ("status", "msgType")] for d in documents
    ]
    assert kinds == [["Test", "Alert"]] + [["Test", "Update"]] * (len(alerts) - 1)
    assert (status, entry.external_id, entry.place) == ("OK", event.id, event.place)
    assert (entry.magnitude, entry.time.timestamp()) == pytest.approx(
        (event.magnitude, event.time), abs=0.01
    )
    assert feature["geometry"]["coordinates"] == [event.longitude, event.latitude, event.depth_km]
    assert box.texts[0].startswith("TEST: ")
    assert "expected at Home" in box.texts[0]
    assert duty.texts[0].startswith("TEST: All 6 stations are down")


async def test_the_catalogue_takes_the_filters_of_the_command(tmp_path, archived):
    shutil.copytree(archived[0], tmp_path / "data")
    more = {
        "data_dir": tmp_path / "data",
        "clock": "host",
        "http": {"address": ":0", "public_url": "https://example.org/q"},
    }
    async with (
        serving() as server,
        running(tmp_path, TWO_EVENTS, seedlink=[{"address": f":{server.port}"}], **more) as (
            live,
            _,
        ),
    ):
        url = f"{live.http_url}page/catalogue"
        queries = "", "magnitude=2.5", "depth=:15", "near=35,135,5", "station=XX.S1&s_minus_p=:9"
        counts = [
            (await fetch(f"{url}?{query}"))["count"] for query in (*queries, "region=0,1,0,1")
        ]
        assert counts == [2, 1, 1, 1, 2, 0]
        assert b"MIN:MAX" in await fetch(f"{url}?depth=deep", 400)
        await fetch(f"{url}?order=;", 400)
        await fetch(f"{live.http_url}page/basemap?view=0,1,0,1e9,100", 400)
        rows = list(
            csv.DictReader((await fetch(f"{url}.csv?order=magnitude")).decode().splitlines())
        )
        assert [round(float(row["magnitude"])) for row in rows] == [3, 2]
        # What a replay stored stays a test in a live daemon.
        entry = feedparser.parse(await fetch(f"{live.http_url}feeds/cap.atom")).entries[0]
        assert entry.title.startswith("TEST")
        assert entry.links[0].href.startswith("https://example.org/q/feeds/cap/")


async def test_the_events_of_the_first_release_get_a_place_in_the_feed(tmp_path):
    shutil.copytree(ROOT / "tests" / "release" / "0.1.0" / "data", data := tmp_path / "data")
    async with (
        serving() as server,
        running(
            tmp_path, TWO_EVENTS, seedlink=[{"address": f":{server.port}"}], data_dir=data
        ) as run,
    ):
        features = (await fetch(f"{run[0].http_url}feeds/events.geojson"))["features"]
        index = feedparser.parse(await fetch(f"{run[0].http_url}feeds/cap.atom"))
        assert capvalidator.check_schema(await fetch(index.entries[0].links[0].href)).passed
    assert [" km " in feature["properties"]["place"] for feature in features] == [True, True]
