"""The page, in headless Chromium."""

import io
import re
import shutil
import socket
from contextlib import ExitStack

import obspy
import paho.mqtt.publish
from playwright.sync_api import expect

from monitor.messages import Health
from monitor.outputs.broker import free_port
from monitor.web.live import MAX_STREAMS
from simulator.inventory_writer import write_inventory
from simulator.scenario import Scenario
from simulator.synthetic import Synthetic
from tests.support.archives import MIDNIGHT
from tests.support.browser import shows
from tests.support.commands import FREE
from tests.support.live import written_inventory
from tests.support.scenes import at, quake, replay, scene, stations, write_scenario
from tools.harness.mosquitto import start_mosquitto
from tools.harness.processes import ONSETD, Process, wait_for
from tools.harness.services import FAST, daemon, get, simulator
from tools.harness.webhook import webhook


def test_the_demo_shows_an_earthquake_from_its_triggers_to_its_downloads(browse):
    ports = "--set", "http.address=127.0.0.1:0", "--set", "mqtt.embedded_port=0"
    with Process(*ONSETD, "demo", *ports, "--set", "recorder.max_length_s=12") as demo:
        page = browse(url := demo.expect(r"page\s+(\S+)")[1])
        expect(page.locator("#events a")).to_have_count(1)
        shows(page, "map", "s", "good", "event")
        shows(page, "traces", "trace", "trigger", "p", "s")
        expect(page.locator("#alerts")).to_contain_text(re.compile(r"TEST · M\d\.\d earthquake"))
        shows(page, "#base-map canvas", "land", least=5000)
        shows(page, "map", "town")
        expect(page.locator("#stations tr")).to_have_count(8)
        row = page.locator("#stations tr", has_text="XX.ST04")
        expect(row).to_contain_text(re.compile(r"ok0\.\d\d s\d+\.\d\d s[\d.]+ msworking"))
        row.get_by_role("button").click()
        expect(page.locator("#map-link")).to_have_attribute("href", "stations/XX.ST04")
        expect(page.locator("#chosen")).to_have_text("XX.ST04")
        expect(page.locator("#bands .key")).to_have_count(5)
        shows(page, "ratios", "trace", "trigger", least=200)
        expect(page.locator("#banner")).to_be_hidden()

        page.locator("#events a").last.click()
        expect(page.locator("#state")).to_have_text("final")
        expect(page.locator("#facts")).to_contain_text(re.compile(r"34\.1\d\d°N 135\.4\d\d°E"))
        expect(page.locator("#facts")).to_contain_text(re.compile(r"Odds.+ to 1 against \w+"))
        expect(page.locator("#shaking tr")).to_have_count(8)
        assert page.locator("#revisions tr").count() > 3
        assert page.locator("#arrivals tr").count() >= 14
        shows(page, "section", "trace", "p", "s", least=200)
        shows(page, "residuals", "p", "s")
        expect(page.locator("#miniseed")).to_have_attribute("href", re.compile("miniseed"))
        files = {}
        for name in ("quakeml", "miniseed"):
            with page.expect_download() as download:
                page.locator(f"#{name}").click()
            files[name] = io.BytesIO(download.value.path().read_bytes())
        (event,), waveforms = obspy.read_events(files["quakeml"]), obspy.read(files["miniseed"])
        assert str(event.resource_id).endswith(page.url.rpartition("/")[2])
        assert len(event.picks) >= 14
        assert all(t.stats.starttime < event.origins[0].time < t.stats.endtime for t in waveforms)

        phone = browse(url, viewport={"width": 360, "height": 740}, is_mobile=True, has_touch=True)
        for ready in ("#stations tr", "#arrivals tr"):
            expect(phone.locator(ready).first).to_be_visible()
            assert phone.evaluate("document.documentElement.scrollWidth") == 360
            phone.goto(page.url)
        assert [get(url + path)[0] for path in ("events/none", "page/%2e%2e/view.py")] == [404] * 2
    expect(page.locator("#banner")).to_contain_text("lost the daemon")


def test_the_banner_follows_the_links_and_a_token_guards_the_page(browse, broker_port, tmp_path):
    scenario = write_scenario(tmp_path / "s.toml", earthquake=[quake(12)], duration_s=4000)
    port, http, token = free_port(), free_port(), "--set=http.token=sesame"
    flags = "--seedlink", f"127.0.0.1:{port}", "--mqtt", f"127.0.0.1:{broker_port}", token, *FAST
    flags += "--http", f":{http}", "--data", tmp_path / "data", "--inventory", tmp_path / "s.xml"
    flags += "--set", "seedlink.retry_s=0.1"
    play = "--port", port, "--speed", 12, "--wait", "--write-inventory", tmp_path / "s.xml"
    with ExitStack() as stack:
        source = stack.enter_context(simulator(scenario, *play))
        live = stack.enter_context(daemon(*flags))
        for path in ("", "page/state", "page/live.js", "events/x", "events/x/miniseed"):
            assert get(live.url + path)[0] == 401
        page = browse(live.url, http_credentials={"username": "any", "password": "sesame"})
        banner = page.locator("#banner")
        expect(banner).to_contain_text(f"Broker mqtt://127.0.0.1:{broker_port}")
        stack.enter_context(start_mosquitto(tmp_path, broker_port))
        expect(banner).to_be_hidden()
        expect(page.locator("#events a")).to_contain_text("final")
        wait_for(lambda: len(list(tmp_path.rglob("*.mseed"))) == 6, "the recordings")
        source.stop()
        expect(banner).to_contain_text(f"Server 127.0.0.1:{port}")
        live.stop()
        expect(banner).to_contain_text("lost the daemon")

        # A new daemon has nothing in memory, so what it shows comes from the archive.
        stack.enter_context(daemon(*flags))
        expect(banner).to_contain_text("No data is flowing")
        page.locator("#events a").click()
        shows(page, "section", "trace", least=500)


def test_a_thousand_stations_stay_usable_and_their_text_stays_text(browse, mosquitto, tmp_path):
    hostile = '<img src=x onerror="document.title=1"><b>bold</b>'
    lines, messages = ["network,station,latitude,longitude"], []
    for n in range(1000):
        lines.append("XX,N{},{latitude},{longitude}".format(n, **at(n % 32 * 10, n // 32 * 10)))
        state, reason = ("silent", hostile) if n == 777 else ("ok", "working")
        health = Health(id=f"h{n}", station=f"XX.N{n}", state=state, reason=reason, checked_at=0)
        messages.append((f"onsetd/v1/{health.topic}", health.model_dump_json(), 1, True))
    (tmp_path / "s.csv").write_text("\n".join(lines))
    paho.mqtt.publish.multiple(messages, "127.0.0.1", mosquitto)
    flags = (
        "--role",
        "locate",
        "--mqtt",
        f"127.0.0.1:{mosquitto}",
        "--inventory",
        tmp_path / "s.csv",
    )
    with daemon(*flags) as locator:
        page = browse(locator.url)
        expect(page.locator("#stations-count")).to_have_text("100 of 1,000 stations")
        expect(page.locator("#tally")).to_have_text("999 ok1 silent")
        expect(page.locator("#stations tr").first).to_contain_text(hostile)
        assert (page.locator("#stations img, #stations b").count(), page.title()) == (0, "onsetd")
        shows(page, "map", "good", least=5000)
        page.locator("#filter").fill("n99")
        expect(page.locator("#stations tr")).to_have_count(11)
        expect(page.locator("#no-waveforms")).to_be_visible()


def test_browsers_that_read_nothing_hold_up_no_event_and_are_limited(
    mosquitto, subscriber, tmp_path
):
    scenario = write_scenario(tmp_path / "s.toml", earthquake=[quake(150)], duration_s=4000)
    play = "--speed", 20, "--wait", "--write-inventory", tmp_path / "s.xml"
    flags = "--mqtt", f"127.0.0.1:{mosquitto}", "--inventory", tmp_path / "s.xml", *FAST
    with (
        simulator(scenario, *play) as source,
        daemon("--seedlink", source.address, *flags) as live,
        ExitStack() as stack,
    ):
        for _ in range(MAX_STREAMS):
            browser = stack.enter_context(socket.socket())
            browser.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            browser.connect(("127.0.0.1", int(live.url.rstrip("/").rpartition(":")[2])))
            browser.sendall(b"GET /page/traces?chosen=XX.S0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert browser.recv(15) == b"HTTP/1.1 200 OK"
        assert (get(live.url + "page/state")[0], get(live.url + "metrics")[0]) == (503, 200)
        assert subscriber.expect("event", state="final")["station_count"] == 6
        assert live.stop() == 0
    assert "Traceback" not in live.output


def test_a_stations_page_shows_its_day_its_noise_its_history_and_its_live_motion(browse, tmp_path):
    """A replay has stored the 35 minutes around a midnight, and live data goes on from there."""
    near = stations()[:4]
    past = Synthetic(
        Scenario(duration_s=2100, station=near, earthquake=[quake(1500)]), MIDNIGHT - 1000
    )
    packets = [p for p in past.packets(5) if not 200 <= MIDNIGHT - p.start < 260]
    replay(
        past, packets, data_dir=tmp_path / "data", continuous={"enabled": True, "min_free_mb": 0}
    )
    scenario = write_scenario(tmp_path / "s.toml", station=near, earthquake=[], duration_s=3000)
    played = scenario, "--start", MIDNIGHT + 1100, "--write-inventory", tmp_path / "s.xml"
    flags = "--data", tmp_path / "data", "--inventory", tmp_path / "s.xml", *FAST
    flags += "--set=continuous.enabled=true", "--set=mqtt.embedded_port=0"
    with simulator(*played) as source, daemon("--seedlink", source.address, *flags) as live:
        page = browse(live.url)
        page.get_by_role("link", name="XX.S1", exact=True).click()
        expect(page.locator("#title")).to_have_text("XX.S1")
        expect(page.locator("#facts")).to_contain_text(re.compile(r"RSAM[\d.]+ nm/s.*quality100%"))
        shows(page, "helicorder", "trace", "other-trace", "event")
        shows(page, "noise", "waiting", "text")
        shows(page, "motion", "trace", least=100)
        expect(page.locator("#live-note")).to_contain_text("spectrogram of HHZ")
        expect(page.locator("#history .uplot")).to_have_count(6)
        expect(page.locator("#gaps li").last).to_have_text("2023-11-14 23:55:45.0, for 60 s")

        page.locator("#day").fill("2023-11-14")
        expect(page.locator("#noise-note")).to_contain_text("0 segments")
        with page.expect_response(re.compile(f"day.*start={MIDNIGHT:.0f}")) as answered:
            page.locator("#day-after").click()
        answered.value.finished()
        expect(page.locator("#noise-note")).to_contain_text("1 segment of 15 min, up to 2023-11-15")
        width = page.locator("#helicorder").bounding_box()["width"]
        page.locator("#helicorder").click(position={"x": 52 + (width - 62) * 500 / 1800, "y": 27})
        expect(page.locator("#zoom h3").first).to_contain_text("XX.S1..HHZ, µm/s")
        expect(page.locator("#zoom-events a")).to_contain_text("19 km away")
        page.locator("#kind").select_option("acceleration")
        expect(page.locator("#zoom h3").first).to_contain_text("m/s²")
        page.locator("#zoom-in").click()
        expect(page.locator("#zoom-note")).to_contain_text("30 s from 2023-11-15 00:08:")
        with page.expect_download() as download:
            page.locator("#miniseed").click()
        assert [round(len(t) / 100) for t in obspy.read(download.value.path())] == [30] * 3

        phone = browse(
            page.url, viewport={"width": 360, "height": 740}, is_mobile=True, color_scheme="dark"
        )
        expect(phone.locator("#zoom .uplot")).to_have_count(3)
        phone.locator("#day-before").click()
        expect(phone.locator("#day")).to_have_value("2023-11-14")
        shows(phone, "helicorder", "other-trace")
        assert phone.evaluate("document.documentElement.scrollWidth") == 360

        parts = "stations/XX.NONE", "stations/nonsense", "page/stations/XX.S1/day?stream=XX.S2..HHZ"
        parts += ("page/stations/XX.S1/waveforms?stream=XX.S1..HHZ&start=0&end=1e9",)
        assert [get(live.url + part)[0] for part in parts] == [404, 404, 400, 400]


# Counts the tones that the page starts.
TONES = """() => {
  const start = OscillatorNode.prototype.start;
  window.tones = 0;
  OscillatorNode.prototype.start = function (when) { window.tones++; start.call(this, when); };
}"""


def test_an_alert_counts_down_for_each_site_and_sounds_only_if_allowed(browse, tmp_path):
    scenario = write_scenario(
        tmp_path / "s.toml", duration_s=300, earthquake=[quake(12, magnitude=5)]
    )
    name, far = "<img src=x onerror=alert(1)>", at(400, 0)
    site = f"[{{name='{name}', latitude={far['latitude']}, longitude={far['longitude']}}}]"
    rule = (
        "--set",
        "alert.0.name=felt",
        "--set",
        "alert.0.min_magnitude=4",
        "--set",
        f"alert.0.site={site}",
    )
    port, inventory = free_port(), tmp_path / "stations.xml"
    write_inventory(inventory, (known := scene().inventory), list(known.channels), 0, 0)
    with daemon("--seedlink", f":{port}", "--inventory", inventory, *rule, *FREE) as live:
        loud, quiet = browse(live.url), browse(live.url)
        for page in (loud, quiet):
            page.evaluate(TONES)
        loud.locator("#sound").click()
        expect(loud.locator("#sound")).to_have_text("Sound on")
        wait_for(lambda: loud.evaluate("tones") == 1)
        with simulator(scenario, "--port", port):
            expect(quiet.locator("#alerts li b")).to_have_text(name)
            first_s = int(
                re.fullmatch(r"in (\d+) s", quiet.locator("#alerts time").inner_text())[1]
            )
            assert 30 < first_s < 110
            wait_for(
                lambda: int(quiet.locator("#alerts time").inner_text().split()[1]) < first_s - 2
            )
            wait_for(lambda: loud.evaluate("tones") == 7)
            assert (quiet.evaluate("tones"), quiet.locator("#alerts img").count()) == (0, 0)
            quiet.get_by_label("Close this alert").click()
            expect(quiet.locator("#alerts article")).to_have_count(0)


def test_a_late_alert_has_no_countdown_and_no_sound(browse, tmp_path):
    scenario = write_scenario(
        tmp_path / "s.toml", duration_s=300, earthquake=[quake(12, magnitude=5)]
    )
    rule = ["--set=alert.0.name=felt", "--set=alert.0.site.0.name=Far", "--set=late_after_s=1"]
    rule += (f"--set=alert.0.site.0.{name}={value}" for name, value in at(400, 0).items())
    port, inventory = free_port(), written_inventory(tmp_path, scene())
    with daemon("--seedlink", f":{port}", "--inventory", inventory, *rule, *FREE) as live:
        page = browse(live.url)
        page.evaluate(TONES)
        page.locator("#sound").click()
        wait_for(lambda: page.evaluate("tones") == 1)
        with simulator(scenario, "--port", port, "--fault", "delay,size=3"):
            expect(page.locator("#alerts")).to_contain_text("Late report: ")
            assert (page.locator("#alerts time").inner_text(), page.evaluate("tones")) == ("", 1)


def test_the_catalogue_filters_plots_and_maps_over_the_users_tiles(browse, archived, tmp_path):
    shutil.copytree(archived[0], tmp_path / "data")
    with webhook() as tiles:  # It answers no GET, so the page must do without them.
        flags = (
            "--set",
            f"http.map_tiles={tiles.url}{{z}}/{{x}}/{{y}}.png",
            "--set",
            "http.map_credit=<i>Ours",
        )
        with daemon(
            "--seedlink", f":{free_port()}", "--data", tmp_path / "data", *flags, *FREE
        ) as live:
            page = browse(f"{live.url}catalogue", elsewhere=[tiles.url])
            expect(page.locator("#found tr")).to_have_count(2)
            shows(page, "#magnitudes canvas", "event")
            shows(page, "#base-map canvas", "land", least=5000)
            shows(page, "map", "event", least=5)
            expect(page.locator(".credit")).to_contain_text("GeoNames (CC BY 4.0) · <i>Ours")
            with page.expect_request(f"{tiles.url}**"):
                page.locator("#zoom-in").click()

            page.locator("[name=magnitude]").fill("large")
            page.keyboard.press("Enter")
            expect(page.locator("#problem")).to_contain_text("MIN:MAX")
            page.locator("[name=magnitude]").fill("2.5")
            page.keyboard.press("Enter")
            expect(page.locator("#count")).to_have_text("1 event")
            page.reload()
            expect(page.locator("#found tr")).to_have_count(1)
            page.locator("#found a").click()
            expect(page.locator("#facts")).to_contain_text(re.compile(r"Place\d+ km"))
