"""The morning's work on a running daemon: by the command, over HTTP and in headless Chromium."""

import asyncio
import json
import re
import socket
import urllib.error
import urllib.request
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from monitor.core.times import format_time
from tests.support.browser import shows
from tests.support.commands import FREE
from tests.support.live import add, running, serving, until, written_inventory
from tests.support.reviews import SCENE, events_in
from tests.support.scenes import START, arrival, miss_km, of, quake, scene
from tests.support.schemas import check_against_schemas
from tools.harness.processes import jsonl, onsetd, printed, wait_for
from tools.harness.services import FAST, daemon, get

TOKEN = "let-me-review"
RULE = '--set=alert=[{name="m3", min_magnitude=3}]'


@contextmanager
def desk(folder, *more):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        inventory = written_inventory(folder.parent, SCENE)
        source = "--seedlink", f"127.0.0.1:{silent.getsockname()[1]}", "--inventory", inventory
        with daemon(*source, "--data", folder, *FREE, *FAST, RULE, "--jsonl", *more) as process:
            yield process


def post(url, body, **headers):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, data, headers), timeout=30) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def signed_in(browse, url, name="Ana"):
    page = browse(url, viewport={"width": 1400, "height": 1000})
    page.get_by_label("Your name").fill(name)
    page.get_by_label("Review token").fill(TOKEN)
    page.get_by_role("button", name="Sign in").click()
    return page


def test_the_command_rejects_an_event_while_the_daemon_runs_and_before_it_starts(reviewable):
    large, small = events_in(reviewable)
    jsonl("review", small.id, "--data", reviewable, "--type", "explosion")
    with desk(reviewable) as process:
        wait_for(lambda: printed(process, "review", event_id=small.id))
        jsonl("review", large.id, "--data", reviewable, "--reject", "--by", "Ana")
        (alert,) = wait_for(lambda: printed(process, "alert", state="cancelled"))
        (review,) = printed(process, "review", event_id=large.id)
        assert (alert["event_id"], review["event"]["state"]) == (large.id, "retracted")
        check_against_schemas([review | {"topic": f"onsetd/v1/review/{large.id}"}])
        (feature,) = json.loads(get(process.url + "feeds/events.geojson")[1])["features"]
        assert (feature["properties"]["type"], feature["properties"]["status"]) == (
            "explosion",
            "reviewed",
        )
        query = process.url + "fdsnws/event/1/query?format=text&eventtype="
        assert (get(query + "earthquake")[0], get(query + "explosion")[0]) == (204, 200)
        assert not printed(process, "event")
        assert post(f"{process.url}events/{small.id}/reviews", {}, **{"Review-Token": ""})[0] == 403
    with desk(reviewable) as process:
        jsonl("review", large.id, "--data", reviewable, "--undo", 1)
        assert [own["revision"] for own in wait_for(lambda: printed(process, "review"))] == [2]


def test_only_a_request_with_the_review_token_writes_and_a_bad_one_says_why(reviewable):
    event, _ = before = events_in(reviewable)
    with desk(reviewable, f"--set=http.review_token={TOKEN}") as process:
        url, right = f"{process.url}events/{event.id}/reviews", {"Review-Token": TOKEN}
        body = {"change": {"status": "rejected"}, "reviewer": "Ana"}
        for headers in ({}, {"Review-Token": "guess"}, {"Cookie": f"Review-Token={TOKEN}"}):
            assert post(url, body, **headers)[0] == 403
        for sent, status, words in (
            (b"{", 400, "JSON"),
            (body | {"change": {"state": "rejected"}}, 400, "change.state"),
            (body | {"reviewer": " "}, 400, "name"),
        ):
            assert (answer := post(url, sent, **right))[0] == status and words in answer[1]
        assert post(f"{process.url}events/none/reviews", body, **right)[0] == 404
        assert events_in(reviewable) == before
        assert post(url, body, **right)[0] == 201
    assert events_in(reviewable) == before[1:]


def test_a_reviewer_corrects_confirms_and_rejects_events_from_the_keyboard(reviewable, browse):
    large, small = events_in(reviewable)
    with desk(reviewable, f"--set=http.review_token={TOKEN}") as process:
        page = signed_in(browse, f"{process.url}events/{small.id}", "<b>Ana</b>")
        shows(page, "pick-traces", "trace", "p", "s")
        shows(page, "beach-ball", "event")
        expect(page.locator("#review-note")).to_have_text("2 events unreviewed")
        page.locator("#pick-traces").hover(position={"x": 300, "y": 60})
        for key in "pd":
            page.keyboard.press(key)
        expect(page.locator("#arrivals")).to_contain_text("P down (manual)")
        expect(page.locator("#state")).to_have_text("not saved")
        page.keyboard.press("j")
        page.get_by_role("button", name="Remove").click()
        page.locator("#depth").fill("12")
        page.locator("#comment").fill("<img src=x>")
        page.locator("#type").select_option("quarry blast")
        page.keyboard.press("Enter")
        expect(page.locator("#facts")).to_contain_text("12.0 km (fixed)")
        assert events_in(reviewable) == [large, small]

        jsonl("review", small.id, "--data", reviewable, "--depth", 5, "--by", "Bo")
        page.keyboard.press("c")
        expect(page.locator("#review-problem")).to_contain_text("Bo has changed the depth")
        page.keyboard.press("c")
        expect(page.locator("#state")).to_have_text("confirmed quarry blast")
        expect(page.locator("#reviews")).to_contain_text(
            re.compile('<b>Ana</b>.*removed.*"<img src=x>"')
        )
        saved = events_in(reviewable)[1]
        assert (saved.depth_km, len(saved.arrivals)) == (12, len(small.arrivals) - 1)
        page.get_by_label("Undo no. 2").click()
        expect(page.locator("#facts")).to_contain_text("5.0 km (fixed)")

        page.keyboard.press("n")
        expect(page.locator("#facts")).to_contain_text(large.id)
        expect(page.locator("#editor")).to_be_visible()
        page.keyboard.press("r")
        expect(page.locator("#state")).to_have_text("rejected")
        expect(page.locator("#review-note")).to_have_text("0 events unreviewed")


def test_a_missed_event_is_added_from_the_helicorder(reviewable, browse):
    with desk(reviewable, f"--set=http.review_token={TOKEN}") as process:
        day = format_time(START)[:10]
        page = signed_in(
            browse, f"{process.url}stations/XX.S0#day={day}&span={START + 190},{START + 230}"
        )
        page.get_by_role("link", name="Add an event").click()
        expect(page.locator("#state")).to_have_text("not saved")
        shows(page, "pick-traces", "trace", "p")
        page.keyboard.press("c")
        expect(page.locator("#state")).to_have_text("confirmed")
    added = events_in(reviewable)[-1]
    assert miss_km(added, quake(place=(-4, 2))) < 1
    assert added.magnitude == pytest.approx(2.2, abs=0.5)


def test_without_a_review_token_the_page_only_reads(reviewable, browse):
    event, _ = events_in(reviewable)
    jsonl("review", event.id, "--data", reviewable, "--confirm", "--by", "Ana")
    with desk(reviewable) as process:
        page = browse(f"{process.url}events/{event.id}")
        expect(page.locator("#review-note")).to_contain_text("only reads")
        expect(page.locator("#reviews")).to_contain_text("Ana")
        expect(page.locator("#editor")).to_be_hidden()
        expect(page.locator("#reviews button, #sign-in input")).to_have_count(0)


def test_a_stations_page_takes_it_out_and_brings_it_back(reviewable, browse):
    with desk(reviewable, f"--set=http.review_token={TOKEN}") as process:
        page = signed_in(browse, f"{process.url}stations/XX.S0")
        page.get_by_label("Reason").fill("new <i>cable</i>")
        for end, where, words in (
            ("soon", "review-problem", "neither"),
            ("2h", "maintenance-note", "by Ana: new <i>"),
        ):
            page.get_by_label("Until").fill(end)
            page.get_by_role("button", name="Take out").click()
            expect(page.locator(f"#{where}")).to_contain_text(words)
        assert [own["station"] for own in jsonl("maintenance", "--data", reviewable)] == ["XX.S0"]
        page.get_by_role("button", name="Bring back now").click()
        expect(page.locator("#maintenance-note")).to_have_text("in service")


async def test_a_station_in_maintenance_raises_nothing_is_stored_and_comes_back_by_itself(tmp_path):
    synthetic, folder = scene(duration_s=150, earthquake=[quake(40), quake(110)]), tmp_path / "data"
    packets = list(synthetic.packets(1.0))

    def play(start_s, end_s):
        add(server, [p for p in packets if start_s < p.end - START <= end_s])

    def state():
        return [m.state for m in of(messages, "health", station="XX.S0")][-1:]

    async def command(*arguments):
        return await asyncio.to_thread(onsetd, "maintenance", *arguments, "--data", folder)

    async with serving() as server:
        settings = {
            "seedlink": {"address": f"127.0.0.1:{server.port}"},
            "continuous": {"enabled": True, "min_free_mb": 0},
            "recorder": {"start_on": "event"},
        }
        play(0, 15)
        async with running(tmp_path, synthetic, data_dir=folder, **settings) as (service, messages):
            await until(state)
            assert (
                "not in the inventory"
                in (await command("XX.NO", "--reason=x", "--until=1h")).stderr
            )
            assert (
                "has passed" in (await command("XX.S0", "--reason=x", "--until=2020-01-01")).stderr
            )
            assert (await command("xx.s0", "--reason", "digging", "--until", "1h")).returncode == 0
            await until(lambda: service.parts.stations.health.maintenance)
            play(15, 90)
            await until(lambda: of(messages, "event", state="final") and state() == ["maintenance"])
            kinds = {m.type for m in messages if getattr(m, "station", None) == "XX.S0"}
            assert (kinds, of(messages, "event")[-1].station_count) == ({"health"}, 5)
            await command("XX.S0", "--reason", "nearly done", "--until", "1s")
            await until(lambda: not service.parts.stations.health.maintenance)
            play(90, 150)
            await until(lambda: len(of(messages, "event", state="final")) == 2)
            assert (of(messages, "event")[-1].station_count, state()) == (6, ["ok"])
    pick = f"XX.S0..HHZ,P,{format_time(arrival(synthetic))}"
    (review,) = jsonl("review", events_in(folder)[0].id, "--data", folder, "--pick", pick)
    assert review["event"]["station_count"] == 6
