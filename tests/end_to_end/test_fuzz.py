"""Seeded damage along whole paths: broker to archive, and record to published message."""

import asyncio
import json
import random
import struct
from functools import cache

import numpy as np
import paho.mqtt.publish
import pytest

from monitor.archive.database import Archive
from monitor.core.packet import Packet
from monitor.messages import Health, Recording, Status, parse
from simulator.behaviour import ServerBehaviour
from simulator.ring import records_of
from tests.support.live import running, serving, until
from tests.support.scenes import START, of, quake, replay, scene
from tools.harness.services import get

SEEDS = 0, 6
RULES = [
    {"name": "any", "site": {"name": "Town", "latitude": 35.2, "longitude": 135.1}},
    {"name": "shaking", "min_pga_m_s2": 1e-4},
]
NUMBERS = [0, -1, 1e-300, 1e-9, 0.5, 361, -91, 1e9, 1e30, 1.7e308, -1e308, 2**31, 2**63 - 1, 2**63]
TIMES = [
    0,
    -3.9e9,
    1.9e11,
    START - 3600,
    START + 3600,
    "0001-01-01T00:00:00Z",
    "2016-12-31T23:59:60Z",
]
TEXTS = ["", "../../x", "a" * 160, "\0", "é", "XX.S1..HHZ", "XX.NONE..Z", "XX.S2", "S", "retracted"]
ANYTHING = [None, True, [], {}, "nan", float("nan"), float("inf"), [[1]], {"a": {}}]
EXTREMES = [
    *(np.array(values, np.int32) for values in ([2**31 - 1, -(2**31)], [0], [0, 2**23])),
    *map(np.array, ([1e308, -1e308], [np.nan, 1e-320], [1e15, 0.0])),
]
LAST_QUAKE_S = 150
SCENE = scene(duration_s=200, earthquake=[quake(), quake(LAST_QUAKE_S)])


@cache
def messages_of_the_scene():
    own = [m for m in replay(SCENE, alert=RULES, instance="fuzz") if m.type != "health"]
    health = Health(
        id="h", station="XX.S9", state="ok", reason="", checked_at=START, instance="fuzz"
    )
    span = {"start_time": START, "end_time": START + 60, "streams": ["XX.S0..HHZ"], "size_bytes": 1}
    own[30:30] = [
        Recording(id=f"r{n}", station="XX.S0", state="stored", instance="fuzz", path=path, **span)
        for n, path in enumerate([*TEXTS, "recordings/" + "a" * 280])
    ]
    split = next(n for n, m in enumerate(own) if vars(m).get("decided_at", 0) > START + 100)
    return [health, Status(id="s", instance="fuzz", state="online"), *own[:split]], own[split:]


def mutated(value, chance, name=""):
    """One value somewhere in it is replaced, mostly by another that is legal for its type."""
    if value and isinstance(value, dict | list) and chance.random() < 0.95:
        key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
        copy = value.copy()
        copy[key] = mutated(value[key], chance, key if isinstance(value, dict) else name)
        return copy
    if chance.random() < 0.1:
        return chance.choice(ANYTHING)
    if str(name).endswith(("time", "_at")) or (isinstance(value, float) and value > 1e9):
        return chance.choice([*TIMES, START + chance.uniform(0, 60)])
    if isinstance(value, bool):
        return not value
    return chance.choice(TEXTS if isinstance(value, str) else NUMBERS)


def damaged_messages(chance):
    for message in messages_of_the_scene()[0]:
        fields = json.loads(message.model_dump_json())
        yield message.topic, fields if chance.random() < 0.5 else mutated(fields, chance), False
        for _ in range(3):
            changes = chance.choice([{}, {"id": f"x{chance.getrandbits(20)}"}, {"revision": 99}])
            own = mutated(mutated(fields | changes, chance), chance)
            yield message.topic, own, message.retained


def publish(port, messages):
    batch = [(f"onsetd/v1/{t}", json.dumps(fields), 1, keep) for t, fields, keep in messages]
    return asyncio.to_thread(paho.mqtt.publish.multiple, batch, "127.0.0.1", port)


def is_last(event):
    return abs(event.time - START - LAST_QUAKE_S) < 1 and event.station_count >= 4


async def check_health_of(live, folder, caplog):
    """No part has failed, and all that is stored can be read and served."""
    await live.parts.locator.drained()
    assert (live.parts.locator.faults, live.parts.locator.failures) == (0, 0), caplog.text
    assert not [record for record in caplog.records if record.exc_info], caplog.text
    archive = Archive(folder, read_only=True)
    for table in ("picks", "amplitudes", "event_revisions", "alerts", "recordings", "outbox"):
        assert all(parse(text) for (text,) in archive.rows(f"SELECT message FROM {table}"))
    routes = ["metrics", "fdsnws/event/1/query?includearrivals=true", "page/warnings"]
    for (name,) in archive.rows("SELECT id FROM events ORDER BY random() LIMIT 30"):
        routes += [f"page/events/{name}", f"events/{name}/quakeml"]
    archive.close()
    for route in routes:
        assert (await asyncio.to_thread(get, live.http_url + route))[0] < 500, (route, caplog.text)


@pytest.mark.parametrize("seed", SEEDS)
async def test_no_message_stops_or_silences_a_locator(mosquitto, tmp_path, caplog, seed):
    settings = {"role": "locate", "mqtt": {"url": f":{mosquitto}"}, "alert": RULES}
    settings["data_dir"] = tmp_path / "data"
    async with running(tmp_path, SCENE, **settings) as (live, heard):
        await until(lambda: live.parts.link.connected)
        await publish(mosquitto, damaged_messages(random.Random(seed)))
        clean = [(m.topic, m.model_dump(mode="json"), False) for m in messages_of_the_scene()[1]]
        await publish(mosquitto, clean)
        await until(lambda: any(map(is_last, of(heard, "event"))))
        await check_health_of(live, tmp_path / "data", caplog)
        assert live.parts.intake.unreadable > 100 and live.parts.link.connections == 1
    async with running(tmp_path, SCENE, **settings) as (live, _):
        await until(lambda: live.parts.link.connected)
        await publish(mosquitto, clean[-50:])
        await until(live.status.now)
        await check_health_of(live, tmp_path / "data", caplog)


@pytest.mark.parametrize("policy", ["event", "coincidence"])
@pytest.mark.parametrize("seed", SEEDS[:1])
async def test_no_message_stops_or_silences_a_picker(mosquitto, tmp_path, caplog, seed, policy):
    chance, packets = random.Random(seed), list(SCENE.packets(1))
    await publish(mosquitto, [m for m in damaged_messages(chance) if m[2]])
    settings = {"role": "pick", "mqtt": {"url": f":{mosquitto}"}, "instance": "fuzz"}
    settings |= {"data_dir": tmp_path / "data", "recorder": {"start_on": policy}}
    async with serving(packets[: len(packets) // 5]) as server:
        source = {"address": f":{server.port}"}
        async with running(tmp_path, SCENE, seedlink=source, **settings) as (live, heard):
            await until(lambda: live.parts.link.connected and of(heard, "pick"))
            mark = of(messages_of_the_scene()[0], "event")[0].model_copy(update={"id": "mark"})
            last = mark.topic, mark.model_dump(mode="json"), False
            await publish(mosquitto, [*damaged_messages(chance), last])
            await until(lambda: of(heard, "event", id="mark"))
            for packet in packets[len(packets) // 5 :]:
                server.append(*records_of(packet, length=4096))
            await until(lambda: sum(p.time > START + LAST_QUAKE_S for p in of(heard, "pick")) > 11)
            await check_health_of(live, tmp_path / "data", caplog)


def damaged_record(packet, chance):
    """Mostly still a record that decodes, since that gets further."""
    kind = chance.randrange(6)
    stream, start, rate, samples = packet.stream, packet.start, packet.rate, packet.samples
    if kind == 0:
        start = chance.choice([-9e9, -1, 0, 4.3e9, 9e9, start + chance.gauss(0, 30), start + 0.004])
    elif kind == 1:
        rate = chance.choice([1e-4, 0.1, 19.9, 20, 33.3, 99.9, 250, 1000, 30_000])
    elif kind == 2:
        samples = np.resize(chance.choice(EXTREMES), chance.choice([1, 2, 100, 400]))
    elif kind == 3:
        stream = stream[:-3] + chance.choice(["HNZ", "HH1", "Z", "LOG", "HDF", "EHZ"])
    record = records_of(Packet(stream, start, rate, samples), chance.choice([2, 2, 3]), 4096)[0]
    data = bytearray(record.data)
    if kind == 4:
        data[chance.randrange(min(len(data), 90))] ^= 1 << chance.randrange(8)
    elif kind == 5:
        field = chance.choice([20, 22, 24, 28, 30, 32, 34, 40, 44, 46])
        data[field : field + 2] = struct.pack(">H", chance.choice([0, 1, 1900, 2500, 32768, 65535]))
    return record._replace(data=bytes(data))


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize("seed", SEEDS)
async def test_no_record_stops_or_silences_the_daemon(
    mosquitto, subscriber, tmp_path, caplog, seed, protocol
):
    chance = random.Random(seed)
    settings = {"mqtt": {"url": f":{mosquitto}"}, "alert": RULES, "data_dir": tmp_path / "data"}
    async with serving(behaviour=ServerBehaviour(protocol)) as server:
        for packet in SCENE.packets(1):
            is_damaged = packet.start < START + 60 and chance.random() < 0.15
            for _ in range(chance.choice([1, 1, 1, 8]) * is_damaged):
                server.append(damaged_record(packet, chance))
            if not is_damaged or chance.random() < 0.5:
                server.append(*records_of(packet, length=4096))
        source = {"address": f":{server.port}"}
        async with running(tmp_path, SCENE, seedlink=source, **settings) as (live, heard):
            await until(lambda: any(map(is_last, of(heard, "event", state="final"))))
            await until(lambda: any(is_last(parse(json.dumps(e))) for e in subscriber.of("event")))
            await live.parts.recordings.drained()
            await check_health_of(live, tmp_path / "data", caplog)
            faults = live.parts.stations.view.fault_counts()
    assert (faults["internal-error"], live.parts.recordings.failures) == (0, 0), caplog.text
    assert len(faults) > 3 and live.parts.sources.statuses[0].faults["corrupt"]
    assert all(parse(json.dumps(message)) for message in subscriber.messages)
