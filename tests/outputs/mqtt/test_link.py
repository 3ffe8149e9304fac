"""The link against real Mosquitto, in MQTT 5 and, behind a proxy that refuses that, in 3.1.1."""

import asyncio
import signal
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from monitor.config.outputs import MqttSettings
from monitor.errors import OnsetdError
from monitor.messages import Progress, Status, revised
from monitor.outputs.mqtt.link import BrokerLink
from monitor.outputs.outbox import Outbox
from tests.support import brokers
from tests.support.live import until
from tests.support.messages import ALERT, TRIGGER, event_of, pick
from tests.support.proxy import proxied
from tests.support.scenes import START
from tools.harness.mosquitto import start_mosquitto, subscribed

VERSIONS = pytest.mark.parametrize("version", ["5", "3.1.1"])


class Deaf:
    topics, retained_topics = ("recorder/#",), ()

    def receive(self, incoming):
        pass


@pytest.fixture(autouse=True)
def quick_trials(monkeypatch):
    monkeypatch.setattr("monitor.outputs.mqtt.link._SUBSCRIBE_AGAIN_S", 0.1)
    monkeypatch.setattr("monitor.outputs.mqtt.refusals._TRY_AGAIN_S", 1)
    monkeypatch.setattr("monitor.outputs.mqtt.refusals._TRY_AGAIN_IN_USE_S", 1)


@asynccontextmanager
async def linked(port, messages=(), version="5", persistent=False, bytes_per_s=None, **settings):
    """The link gains `outbox` and `proxy`."""
    async with proxied(port, refuses_version_5=version != "5", bytes_per_s=bytes_per_s) as proxy:
        outbox = Outbox(64e6, lambda _: None)
        for message in messages:
            outbox.put(message)
        own = MqttSettings(url=f"127.0.0.1:{proxy.port}", **settings)
        link = BrokerLink(own, "north", outbox, persistent)
        link.outbox, link.proxy = outbox, proxy
        task = asyncio.create_task(link.run(Deaf(), lambda message: message, lambda _: None))
        try:
            yield link
        finally:
            assert task.cancel(), task.exception()
            await asyncio.wait([task])


def says(link, words):
    return words in " ".join(link.problems() + link.warnings())


@pytest.mark.parametrize(
    ("version", "limit"),
    [("5", "max_packet_size"), ("3.1.1", "max_packet_size"), ("5", "message_size_limit")],
)
async def test_a_large_event_is_shortened_and_holds_up_nothing(
    broker_port, tmp_path, caplog, version, limit
):
    events = [event_of(60, id=f"e{number}") for number in range(12)]
    spans = {f"XX.N{number}": (START, START + 9) for number in range(500)}
    rest = [ALERT, *map(pick, range(30)), Progress(id="north", spans_s=spans)]
    with (
        start_mosquitto(tmp_path, broker_port, brokers.OPEN, f"{limit} 4096"),
        subscribed(broker_port) as heard,
    ):
        async with linked(broker_port, events + rest, version) as link:
            await until(lambda: len({s for m in heard.of("progress") for s in m["spans_s"]}) == 500)
            assert (link.problems(), len(heard.of("alert"))) == ([], 1)
    assert [event["id"] for event in heard.of("event")] == [event.id for event in events]
    assert len({message["id"] for message in heard.of("pick")}) == 30
    for event in heard.of("event"):
        assert 5 < len(event["arrivals"]) == 60 - event["omitted_arrivals"]
    assert link.connections <= (1 if (version, limit) == ("5", "max_packet_size") else 6)
    assert link.refusals.counts["event", "shortened"] >= 12
    assert "e0 is too large" in caplog.text


@VERSIONS
async def test_a_message_with_no_shorter_form_is_set_aside(broker_port, tmp_path, version):
    wordy = revised(ALERT, reason="word " * 1000)
    with (
        start_mosquitto(tmp_path, broker_port, brokers.OPEN, "max_packet_size 4096"),
        subscribed(broker_port) as heard,
    ):
        async with linked(broker_port, [wordy, pick(1)], version) as link:
            await until(lambda: heard.of("pick") and len(link.outbox) == 1)
            await until(lambda: says(link, "refuses alert messages: they are too large"))
            link.outbox.put(ALERT)
            await until(lambda: heard.of("alert"))
    assert link.refusals.counts["alert", "refused"] == 1


async def test_a_slow_link_stays_up_and_the_alert_and_the_final_event_overtake(
    mosquitto, subscriber
):
    """At 64 kbit/s, the picks and the revisions would take over half a minute."""
    async with linked(mosquitto, map(pick, range(200)), bytes_per_s=8000) as link:
        await until(lambda: subscriber.of("pick"))
        for revision in range(1, 21):
            link.outbox.put(event_of(50, revision=revision))
        link.outbox.put(ALERT)
        link.outbox.put(event_of(300, revision=21, state="final"))
        await until(lambda: subscriber.of("event", state="final"))
    assert link.connections == 1
    assert subscriber.of("alert") and len(subscriber.of("pick")) < 100
    revisions = [event["revision"] for event in subscriber.of("event")]
    assert revisions == sorted(revisions)
    assert len(revisions) + link.refusals.counts["event", "skipped"] == 21 > 2 * len(revisions)


@VERSIONS
async def test_the_status_is_true_after_a_silent_link(mosquitto, subscriber, version):
    async with linked(mosquitto, version=version, keepalive_s=60) as link:
        await until(lambda: link.connected)
        link.proxy.silence()
        link.outbox.put(TRIGGER)
        await until(lambda: subscriber.of("trigger"))
        link.proxy.drop_silenced()
        link.outbox.put(pick(1))
        await until(lambda: subscriber.of("pick"))
        (status,) = await asyncio.to_thread(brokers.retained, mosquitto, "status")
    assert (status["state"], link.connections, link.warnings()) == ("online", 2, [])


@pytest.mark.parametrize("lead_ms", [-60_000, 60_000])
async def test_the_late_will_of_an_earlier_run_is_overwritten(mosquitto, subscriber, lead_ms):
    async with linked(mosquitto):
        await until(lambda: subscriber.of("status"))
        revision = subscriber.of("status")[0]["revision"] + lead_ms
        will = Status(id="status-north", revision=revision, instance="north", state="offline")
        await asyncio.to_thread(
            brokers.publish, mosquitto, will.topic, will.model_dump_json(), True
        )
        await until(lambda: len(subscriber.of("status", state="online")) > 1)
        (status,) = await asyncio.to_thread(brokers.retained, mosquitto, "status")
    assert status["state"] == "online" and status["revision"] > revision


@pytest.mark.parametrize("persistent", [True, False], ids=["locators", "others"])
async def test_two_daemons_of_one_name_are_named(mosquitto, caplog, persistent):
    async with AsyncExitStack() as stack:
        links = []
        for _ in range(2):
            links.append(await stack.enter_async_context(linked(mosquitto, persistent=persistent)))
            await until(lambda: links[-1].connections)
        await until(lambda: all(says(link, "another daemon is also named north") for link in links))
        assert all(bool(link.problems()) == persistent for link in links)
    assert caplog.text.count("also named") == 2


@pytest.mark.parametrize("denied", ["#", "alert/#", "status/#"])
async def test_what_an_acl_denies_is_named_and_goes_out_once_it_is_mended(
    broker_port, tmp_path, caplog, denied
):
    rules = brokers.acl(tmp_path, "readwrite onsetd/v1/#", f"deny onsetd/v1/{denied}")
    with (
        start_mosquitto(tmp_path, broker_port, *rules) as broker,
        subscribed(broker_port, brokers.as_reader) as heard,
    ):
        async with linked(broker_port, [ALERT, revised(ALERT), pick(1)]) as link:
            refused = {"#": 3, "alert/#": 2, "status/#": 0}[denied]
            await until(lambda: link.refusals.counts.total() == refused)
            await until(lambda: len(heard.of("pick") + heard.of("alert")) == 3 - refused)
            assert says(link, ": not authorized")
            brokers.acl(tmp_path, "readwrite onsetd/v1/#")
            broker.popen.send_signal(signal.SIGHUP)
            await until(lambda: not (link.problems() or len(link.outbox)))
            await until(lambda: len(heard.of("alert")) == 2 and heard.of("status", state="online"))
    assert caplog.text.count("refuses alert messages") == bool(refused)


@pytest.mark.parametrize(("denied", "passed"), [("pick/#", 0), ("pick/XX/N3", 198)])
async def test_a_topic_or_a_type_that_is_denied_is_not_offered_again_and_again(
    broker_port, tmp_path, monkeypatch, denied, passed
):
    """This Mosquitto may hang up at each refusal."""
    for name in ("_TRY_AGAIN_S", "_TRY_AGAIN_IN_USE_S"):
        monkeypatch.setattr(f"monitor.outputs.mqtt.refusals.{name}", 1000)
    rules = brokers.acl(tmp_path, "readwrite onsetd/v1/#", f"deny onsetd/v1/{denied}")
    with start_mosquitto(tmp_path, broker_port, *rules):
        async with linked(broker_port, [*map(pick, range(100))] * 2) as link:
            await until(lambda: link.refusals.counts.total() == len(link.outbox) == 200 - passed)
    assert link.connections <= 25


@pytest.mark.parametrize(
    ("version", "right", "problem", "warning"),
    [("3.1.1", "read", "does not come back", ""), ("5", "write", "", "may not let us read")],
)
async def test_an_acl_that_refuses_in_silence_is_found_by_the_missing_echo(
    broker_port, tmp_path, version, right, problem, warning
):
    with start_mosquitto(tmp_path, broker_port, *brokers.acl(tmp_path, f"{right} onsetd/v1/#")):
        async with linked(broker_port, version=version) as link:
            await until(lambda: says(link, problem or warning))
            assert (bool(link.problems()), bool(link.warnings())) == (bool(problem), bool(warning))


@VERSIONS
async def test_a_refused_subscription_is_named_and_publishing_goes_on(
    broker_port, tmp_path, version
):
    with start_mosquitto(tmp_path, broker_port, *brokers.refusing_subscriptions(tmp_path)):
        async with linked(broker_port, [ALERT], version) as link:
            await until(lambda: not len(link.outbox))
            assert says(link, "refuses the subscription to onsetd/v1/recorder/#")


async def test_certificates_mean_tls_and_a_missing_key_is_waited_for(broker_port, tmp_path):
    lines, key = brokers.tls(tmp_path, "require_certificate true"), tmp_path / "client.pem"
    files = {"ca_file": tmp_path / "ca.pem", "cert_file": key}
    with start_mosquitto(tmp_path, broker_port, *lines):
        async with linked(broker_port, [event_of(2000)], **files) as link:
            await until(lambda: not len(link.outbox))
            hidden = key.rename(tmp_path / "hidden")
            link.proxy.close()
            await until(lambda: says(link, f"mqtt.cert_file: {key} is missing"))
            with pytest.raises(OnsetdError, match="is missing"):
                BrokerLink(MqttSettings(url="host", **files), "south", link.outbox, False)
            hidden.rename(key)
            await until(lambda: link.connected)


@pytest.mark.parametrize(
    ("trusted", "words"),
    [
        ("ca.pem", "may want a client certificate"),
        ("client.pem", "name its authority in mqtt.ca_file"),
        (None, "if it expects TLS"),
    ],
)
async def test_a_failure_of_tls_is_named(broker_port, tmp_path, trusted, words):
    with start_mosquitto(tmp_path, broker_port, *brokers.tls(tmp_path, "require_certificate true")):
        async with linked(broker_port, ca_file=trusted and tmp_path / trusted) as link:
            await until(lambda: says(link, words))


@pytest.mark.parametrize("answer", [b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"\x20\x03\0\x07\0"])
async def test_a_peer_that_is_no_broker_is_named_and_tried_again(answer):
    calls = []

    def reply(_, writer):
        calls.append(writer)
        writer.write(answer)

    async with await asyncio.start_server(reply, "127.0.0.1", 0) as server:
        async with linked(server.sockets[0].getsockname()[1]) as link:
            await until(lambda: len(calls) > 3)
            assert not link.connected and not says(link, "connecting")
        for writer in calls:
            writer.close()
