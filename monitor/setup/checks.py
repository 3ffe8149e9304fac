"""The checks of `onsetd check`, which test everything that the daemon needs.

The model, inventory, servers, data and disk are checked here, and the outputs in
`output_checks.py`. Most failed checks come with advice.
"""

import asyncio
import tempfile
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import closing, suppress
from difflib import get_close_matches
from statistics import median
from typing import NamedTuple

from monitor.archive.continuous.sds import Selection, find_day_files
from monitor.archive.database import FILE_NAME, Archive
from monitor.config import Settings
from monitor.config.sources import SeedLinkSettings
from monitor.core.codes import abridged, matches, station_of
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.roles import role_notes
from monitor.errors import OnsetdError, cause
from monitor.formats.velocity_models import load_model
from monitor.policy.health import CLOCK_AHEAD_S, SLOW_PACKET_S
from monitor.setup.findings import CheckResult
from monitor.setup.output_checks import check_broker, check_http, check_receivers
from monitor.setup.response_checks import EXAMINED_S, check_responses
from monitor.setup.trial import send_tests
from monitor.sources.inventory import load_inventory
from monitor.sources.live import LiveSources
from monitor.sources.seedlink.connection import ask_server
from monitor.station.limits import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from monitor.system.disk import free_mb, nearest_existing


class _Received(NamedTuple):
    """A stream's newest packet, and the age of its last sample on receipt."""

    packet: Packet
    latency_s: float


async def check(
    settings: Settings, listen_s: float, send_test: bool = False
) -> AsyncIterator[CheckResult]:
    yield CheckResult("ok", "settings", "valid")
    inventory = Inventory()
    try:
        load_model(settings.model.name)
        yield CheckResult("ok", "model", settings.model.name)
    except OnsetdError as error:
        yield CheckResult("problem", "model", str(error), "mend the file, or name a built-in model")
    try:
        inventory = await asyncio.to_thread(load_inventory, settings, renew=True, strict=True)
    except OnsetdError as error:
        yield CheckResult("problem", "inventory", str(error), "mend the file or the address")
    for warning in inventory.warnings:
        yield CheckResult("warning", "inventory", warning)
    for server in settings.seedlink:
        async for result in _check_server(server):
            yield result
    if settings.role != "locate":
        async for result in _check_data(settings, inventory, listen_s):
            yield result
    for results in (check_broker(settings), check_http(settings)):
        async for result in results:
            yield result
    for result in (*_check_disk(settings), *check_receivers(settings)):
        yield result
    if send_test:
        async for result in send_tests(settings):
            yield result


async def _check_server(server: SeedLinkSettings) -> AsyncIterator[CheckResult]:
    try:
        greeting, listing = await ask_server(server, "STREAMS")
    except OnsetdError as error:
        yield CheckResult(
            "problem", "server", str(error), "check the address, the login and any firewall"
        )
        return
    yield CheckResult("ok", "server", f"{server.address} speaks SeedLink {greeting.version}")
    carried = [stream for own in (listing or {}).values() for stream in own]
    for pattern in server.streams if listing and carried else ():
        if not any(matches(stream, pattern) for stream in carried):
            station = station_of(pattern)
            own = [stream for stream in carried if matches(station_of(stream), station)]
            similar = own or get_close_matches(station, listing or {}, n=3, cutoff=0.5)
            advice = f"it has {abridged(similar)}" if similar else "`onsetd init` lists what it has"
            yield CheckResult(
                "problem",
                "streams",
                f"{server.address} lacks {pattern}",
                f"correct or remove it; {advice}",
            )


async def _check_data(
    settings: Settings, inventory: Inventory, listen_s: float
) -> AsyncIterator[CheckResult]:
    latest: dict[str, _Received] = {}
    heard: dict[str, list[Packet]] = defaultdict(list)

    def note(packets: Sequence[Packet], received: float) -> None:
        for packet in packets:
            latest[packet.stream] = _Received(packet, time.time() - packet.end)
            if not (own := heard[packet.stream]) or abs(packet.start - own[0].start) < EXAMINED_S:
                own.append(packet)

    # A backlog would make the data look late.
    live = tuple(server.model_copy(update={"backfill_s": 0.0}) for server in settings.seedlink)
    flowing = asyncio.Event()
    flowing.set()
    try:
        sources = LiveSources(settings.model_copy(update={"seedlink": live}), note, None, flowing)
        if not (settings.seedlink or settings.datacast):
            raise OnsetdError("no source of data is configured")
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*sources.runs()), listen_s)
    except OnsetdError as error:
        yield CheckResult(
            "problem",
            "data",
            str(error),
            "see `onsetd init`, and stop a daemon that holds the port",
        )
        return
    stations = {station_of(stream) for stream in latest}
    missing = {name: why for name, why in sources.expected().items() if name not in stations}
    for source in sources.statuses:
        for refusal in source.refusals.values():
            yield CheckResult("problem", "data", refusal, "correct or remove it")
        if source.is_refused:
            text = f"{source.name}: {source.problem}"
            yield CheckResult("problem", "data", text, "check the login and the streams")
    if not latest and sources.are_idle:
        yield CheckResult("ok", "data", f"shard {settings.shard} has no stations")
        return
    if silent := [name for name, refusal in missing.items() if not refusal]:
        advice = "check that they are up; if their records are long, use a longer --listen"
        yield CheckResult(
            "problem", "data", f"nothing in {listen_s:g} s from {abridged(silent)}", advice
        )
    if not latest:
        yield CheckResult(
            "problem", "data", f"none came in {listen_s:g} s", "check the servers and the streams"
        )
        return
    yield CheckResult("ok", "data", f"{len(latest)} channels of {len(stations)} stations")
    for result in (*_check_timing(settings, latest), *_check_channels(inventory, latest)):
        yield result
    for result in check_responses(heard, inventory, settings.picker):
        yield result


def _check_timing(settings: Settings, latest: dict[str, _Received]) -> Iterator[CheckResult]:
    lengths, latencies = defaultdict(list), defaultdict(list)
    for stream, (packet, latency_s) in latest.items():
        if packet.rate >= LOWEST_RATE_HZ:
            lengths[station_of(stream)].append(packet.end - packet.start)
            latencies[station_of(stream)].append(latency_s)
    if slow := {name: median(own) for name, own in lengths.items() if median(own) > SLOW_PACKET_S}:
        yield CheckResult(
            "warning",
            "feed",
            f"{abridged(slow)}: records of {median(slow.values()):.2g} s rule out 0.32 s",
            "have the digitiser send records of 0.25 s or less, or use a Shake's datacast",
        )
    if settings.clock == "data" or not latencies:
        return
    delays = {name: min(own) for name, own in latencies.items()}
    usual, limit = median(delays.values()), settings.health.max_latency_s
    if not -CLOCK_AHEAD_S < usual < limit:
        side = "behind" if usual > 0 else "ahead of"
        yield CheckResult(
            "problem",
            "clock",
            f"the data is {abs(usual):.0f} s {side} this host's clock",
            "set the host's clock by NTP, or for playback use --set clock=data",
        )
    else:
        yield CheckResult("ok", "clock", f"data is {usual:.2f} s old when it comes")
    if odd := [
        name
        for name, delay in delays.items()
        if not -CLOCK_AHEAD_S - limit / 2 < delay - usual < limit
    ]:
        yield CheckResult(
            "warning",
            "clock",
            f"out of step with the others: {abridged(odd)}",
            "check their GPS and their links",
        )


def _check_channels(inventory: Inventory, latest: dict[str, _Received]) -> Iterator[CheckResult]:
    usable = {
        s: h.packet for s, h in latest.items() if LOWEST_RATE_HZ <= h.packet.rate <= HIGHEST_RATE_HZ
    }
    inventory.note_streams(usable)
    sensors = {s: inventory.sensor(inventory.sensor_of(s), p.start) for s, p in usable.items()}
    epochs = [sensor.channels[stream] for stream, sensor in sensors.items()]
    derived = (sensor.rotation.derived for sensor in sensors.values() if sensor.rotation)
    epochs += {epoch.code: epoch for own in derived for epoch in own}.values()
    for note in role_notes((sensor, [stream]) for stream, sensor in sensors.items()):
        if note.is_warning:
            yield CheckResult("warning", "inventory", note.text, note.remedy)
    stations = {station_of(stream): h.packet.start for stream, h in latest.items()}
    lacks = [
        (
            stations.keys() - {station_of(e.code) for e in epochs if e.is_vertical},
            "no vertical channel of 20 to 1000 Hz, so no triggers",
            "select one, or give its dip in the inventory",
        ),
        (
            [name for name, start in stations.items() if not inventory.station(name, start)],
            "no coordinates, so no part in hypocenters",
            "add them to the inventory, and check its dates",
        ),
        (
            [
                e.code
                for e in epochs
                if not (e.response or e.contradiction) and (e.is_vertical or e.is_horizontal)
            ],
            "no response, so no amplitudes or magnitudes",
            "use StationXML at level=response",
        ),
        (
            [e.code for e in epochs if e.is_horizontal and e.azimuth_deg is None],
            "no azimuth, so no back-azimuths",
            "add it to the inventory",
        ),
    ]
    for names, text, advice in lacks:
        if names:
            yield CheckResult("warning", "inventory", f"{abridged(names)}: {text}", advice)
    if not any(names for names, _, _ in lacks) and not any(e.contradiction for e in epochs):
        yield CheckResult(
            "ok", "inventory", "every channel has its position, orientation and response"
        )


def _check_disk(settings: Settings) -> Iterator[CheckResult]:
    if (folder := settings.data_dir) is None:
        yield CheckResult(
            "problem" if settings.continuous.enabled else "warning",
            "disk",
            "nothing will be kept",
            "set data_dir for an archive and recordings",
        )
        return
    try:
        tempfile.TemporaryFile(dir=nearest_existing(folder)).close()
        if (folder / FILE_NAME).exists():
            with closing(Archive(folder, read_only=True)):
                pass
    except (OSError, OnsetdError) as error:
        yield CheckResult(
            "problem",
            "disk",
            f"{folder}: {cause(error)}",
            "choose a data_dir that this user may write",
        )
        return
    free, limits = free_mb(folder), {"recorder": settings.recorder.max_size_mb}
    if settings.continuous_dir:
        held_mb = (
            sum(file.path.stat().st_size for file in find_day_files(folder, Selection())) / 1e6
        )
        limits["continuous"] = max(settings.continuous.max_size_mb - held_mb, 0)
    if free < sum(limits.values()):
        advice = "make room, or lower " + " or ".join(f"{name}.max_size_mb" for name in limits)
        yield CheckResult("warning", "disk", f"only {free:.0f} MB are free", advice)
    else:
        yield CheckResult("ok", "disk", f"{folder} has {free / 1000:.0f} GB free")
