"""Retained messages from the built-in broker's process, as an ordinary client receives them."""

import sys
import threading
from contextlib import contextmanager
from itertools import count

import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from monitor.outputs.broker import free_port
from tools.harness.processes import Process, wait_for

KEPT = {f"kept/{n % 20}/{n}" for n in range(3000)}
VERSIONS = pytest.mark.parametrize("version", [4, 5])


def properties(kind, **values):
    made = Properties(kind)
    for name, value in values.items():
        setattr(made, name, value)
    return made


@contextmanager
def client(port, version=4, name="", manual_ack=False, **limits):
    """The client gains `heard`, its messages. With a `name`, its session is persistent."""
    session, login = {"clean_session": not name}, {}
    if version == 5:
        limits = properties(PacketTypes.CONNECT, SessionExpiryInterval=600 * bool(name), **limits)
        session, login = {}, {"clean_start": not name, "properties": limits}
    own = paho.Client(
        paho.CallbackAPIVersion.VERSION2, name, protocol=version, manual_ack=manual_ack, **session
    )
    own.heard, own.granted, connections = [], [], []
    own.on_message = lambda _, __, message: own.heard.append(message)
    own.on_subscribe = lambda _, __, ___, codes, ____: own.granted.append(codes)
    own.on_connect = lambda *_: connections.append(None)
    own.connect("127.0.0.1", port, **login)
    own.loop_start()
    try:
        wait_for(lambda: connections)
        yield own
    finally:
        own.disconnect()
        own.loop_stop()
    assert len(connections) == 1


def subscribe(own, *arguments, **options):
    before = len(own.granted)
    own.subscribe(*arguments, **options)
    return wait_for(lambda: own.granted[before:])[0]


def heard_before(own, topic):
    """Publish a live message, and return all that the client receives before it."""
    own.publish(topic, b"end", 1)
    wait_for(lambda: any(message.payload == b"end" for message in own.heard[::-1]))
    return own.heard[: [message.payload for message in own.heard].index(b"end")]


@pytest.fixture(scope="module")
def port():
    port = free_port()
    with Process(sys.executable, "-m", "monitor.outputs.broker.built_in", port) as broker:
        broker.expect("running")
        with client(port) as sender:
            for sent in [sender.publish(topic, topic, 1, retain=True) for topic in KEPT]:
                sent.wait_for_publish()
        yield port
    assert broker.output == "running\n"


@VERSIONS
@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_new_subscriber_gets_every_retained_message_once_at_its_qos(port, version, qos):
    with client(port, version) as own:
        assert subscribe(own, "kept/#", qos) == [qos]
        heard = heard_before(own, "kept/live")
    assert sorted(message.topic for message in heard) == sorted(KEPT)
    assert all(m.retain and m.qos == qos and m.payload == m.topic.encode() for m in heard)
    assert (own.heard[-1].retain, own.heard[-1].qos >= min(qos, 1)) == (False, True)


@VERSIONS
def test_each_filter_of_a_request_has_its_own_qos_and_a_repeat_brings_them_again(port, version):
    asked = {"kept/0/+": 0, "kept/1/#": 1, "+/2/+": 2, "kept/3/3": 1}
    with client(port, version) as own:
        subscribe(own, list(asked.items()))
        subscribe(own, list(asked.items()))
        # MQTT keeps the order only within one QoS, and QoS 2 is the last to complete.
        heard = heard_before(own, "kept/2/live")
    owed = [(t, qos) for f, qos in asked.items() for t in KEPT if paho.topic_matches_sub(f, t)]
    assert sorted((message.topic, message.qos) for message in heard) == sorted(owed * 2)


@VERSIONS
def test_no_retained_message_follows_a_newer_one_and_no_update_is_missed(port, version):
    topics, stop, last = [f"hot{version}/{n}" for n in range(150)], threading.Event(), {}

    def update(sender):
        for value in count():
            for sent in [sender.publish(topic, value, 1, retain=True) for topic in topics]:
                sent.wait_for_publish()
            last["value"] = value
            if stop.is_set():
                return

    with client(port) as sender, client(port, version) as own:
        (updater := threading.Thread(target=update, args=[sender])).start()
        try:
            wait_for(lambda: last)
            subscribe(own, f"hot{version}/#", 1)
            wait_for(lambda: len(own.heard) > 1000)
        finally:
            stop.set()
            updater.join()
        heard = heard_before(own, f"hot{version}/end")
    for topic in topics:
        first, *live = (message for message in heard if message.topic == topic)
        values = [int(message.payload) for message in live]
        assert first.retain and not any(message.retain for message in live)
        assert values[0] <= int(first.payload) + 1
        assert values == list(range(values[0], last["value"] + 1))


@VERSIONS
def test_a_persistent_session_still_queues(port, version):
    with client(port, version, f"away{version}") as own:
        subscribe(own, "kept/4/#", 1)
        assert len(heard_before(own, "kept/4/live")) == 150
        subscribe(own, "other", 1)  # The reply shows that the broker has the acknowledgements.
    with client(port) as sender:
        for number in range(250):
            sender.publish("kept/4/live", number, 1).wait_for_publish()
    with client(port, version, f"away{version}") as own:
        heard = heard_before(own, "kept/4/live")
    assert [(int(m.payload), m.qos, m.retain) for m in heard] == [(n, 1, False) for n in range(250)]


def test_a_subscriber_may_hold_a_live_message_unacknowledged_while_it_subscribes(port):
    with client(port, manual_ack=True) as own:
        subscribe(own, "held", 1)
        own.publish("held", b"x", 1)
        wait_for(lambda: own.heard)
        subscribe(own, "kept/5/#", 1)
        wait_for(lambda: len(own.heard) == 151)
        for message in own.heard[::-1]:
            own.ack(message.mid, 1)
        assert len(heard_before(own, "held")) == 151


def test_the_receive_maximum_is_kept_and_replies_overtake_the_waiting_messages(port):
    with client(port, 5, manual_ack=True, ReceiveMaximum=7) as own:
        subscribe(own, "kept/6/#", 1)
        wait_for(lambda: len(own.heard) >= 7)
        own.publish("other", b"x", 1).wait_for_publish()
        assert len(own.heard) == 7
        for place in range(150):
            own.ack(wait_for(lambda place=place: own.heard[place:])[0].mid, 1)
        assert len(heard_before(own, "kept/6/live")) == 150


def test_the_options_of_mqtt_5_hold_for_retained_messages(port):
    with client(port, 5, TopicAliasMaximum=10) as own:
        subscribe(own, "kept/7/#", options=SubscribeOptions(1, retainHandling=2))
        subscribe(own, "$share/group/kept/8/#", 1)
        marked = properties(PacketTypes.SUBSCRIBE, SubscriptionIdentifier=300)
        subscribe(
            own, "kept/9/#", options=SubscribeOptions(1, retainAsPublished=True), properties=marked
        )
        heard = heard_before(own, "kept/9/live")
        own.publish("kept/9/9", b"kept/9/9", 1, retain=True)
        wait_for(lambda: len(own.heard) == 152)
    assert {m.topic for m in heard} == {topic for topic in KEPT if topic.startswith("kept/9/")}
    assert [m.topic for m in own.heard[150:]] == ["kept/9/live", "kept/9/9"]
    assert all(message.properties.SubscriptionIdentifier == [300] for message in own.heard)
