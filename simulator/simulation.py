"""The work of `onsetd simulate`: serving simulated data, or writing it to files."""

import asyncio
import logging
import math
import signal
import ssl
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

from monitor.config import Settings
from monitor.config.base import split_address
from monitor.config.loading import validate
from monitor.config.sources import DATACAST_PORT
from monitor.core.codes import station_of
from monitor.core.times import readable_time
from monitor.errors import OnsetdError, cause
from monitor.sources.files import WaveformFiles
from monitor.sources.inventory import load_inventory
from simulator.behaviour import Imitated, ServerBehaviour
from simulator.faults import FaultInjector, FeedFault, ScheduledItem
from simulator.inventory_writer import write_inventory
from simulator.playback import Datacaster, Playlist, filled, from_files, from_scenario, play
from simulator.ring import Record
from simulator.scenario import DEMO, read_scenario
from simulator.server import SeedLinkServer
from simulator.synthetic import Synthetic

logger = logging.getLogger(__name__)

# The seconds of plain noise before a scenario's start. Clients can have them at once, like the
# backlog of a server that is already running.
LEAD_S = 8.0


@dataclass
class Options:
    """The options of `onsetd simulate`. A `packet` length of 0 means full records."""

    paths: tuple[Path, ...]
    port: int
    host: str
    speed: float
    packet: float
    own_times: bool
    start: float
    end: float
    loop: bool
    wait: bool
    streams: tuple[str, ...]
    write_inventory: Path | None
    write_truth: Path | None
    write_waveforms: Path | None
    protocol: int
    imitate: Imitated | None
    miniseed: int
    record_bytes: str
    certificate: Path | None
    login: str | None
    datacast: str | None
    faults: tuple[str, ...]


def read_fault(text: str) -> FeedFault:
    kind, *pairs = text.split(",")
    values = {key: value for key, _, value in (pair.partition("=") for pair in pairs)}
    return validate(FeedFault, {"kind": kind, **values}, f"--fault {text}")


def _playlist(options: Options, settings: Settings) -> Playlist:
    length_s = 4.0 if options.write_waveforms else options.packet or 0.25
    if options.paths and options.paths[0].suffix.lower() != ".toml":
        if options.write_truth:
            raise OnsetdError("--write-truth needs a scenario; recordings carry no truth")
        waveforms = WaveformFiles(options.paths, options.streams)
        inventory = waveforms.completed(load_inventory(settings))
        begin_at = None if options.own_times else time.time()
        return from_files(
            waveforms, inventory, length_s, begin_at, options.start, options.end, options.loop
        )
    if len(options.paths) > 1:
        raise OnsetdError("give one scenario, or only waveform files")
    scenario = read_scenario(options.paths[0] if options.paths else DEMO)
    loops = (scenario.loop or options.loop) and not options.write_waveforms
    start = options.start if math.isfinite(options.start) else float(math.ceil(time.time()))
    synthetic = Synthetic(scenario.model_copy(update={"loop": loops}), start)
    if options.write_truth:
        synthetic.write_truth(options.write_truth)
    return from_scenario(synthetic, length_s, LEAD_S, options.streams)


def _write_files(schedule: Iterable[ScheduledItem], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    begun = set()
    for _, record in schedule:
        if isinstance(record, Record):
            station = station_of(record.stream)
            with (folder / f"{station}.mseed").open("ab" if station in begun else "wb") as file:
                file.write(record.data)
            begun.add(station)
    logger.info("wrote %d stations to %s", len(begun), folder)


def _tls(certificate: Path | None) -> ssl.SSLContext | None:
    if certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate)
    except OSError as error:
        raise OnsetdError(
            f"{certificate}: not a key with its certificate: {cause(error)}"
        ) from None
    return context


async def _simulate(options: Options, settings: Settings) -> None:
    if options.loop and options.write_waveforms:
        raise OnsetdError("--write-waveforms with --loop would never end")
    faults = list(map(read_fault, options.faults))
    version, length = options.miniseed, int(options.record_bytes)
    playlist = _playlist(options, settings)
    if options.write_inventory:
        source_time = playlist.start - playlist.shift_s
        write_inventory(
            options.write_inventory,
            playlist.inventory,
            playlist.streams,
            source_time,
            playlist.shift_s,
        )
    packets = playlist.packets if options.packet else filled(playlist.packets, version, length)
    schedule = FaultInjector(faults, playlist.start, version, length).schedule(packets)
    if options.write_waveforms:
        _write_files(schedule, options.write_waveforms)
        return

    login = options.login and (
        f"USERPASS {options.login.replace(':', ' ', 1)}"
        if ":" in options.login
        else f"JWT {options.login}"
    )
    with ExitStack() as stack:
        behaviour = ServerBehaviour(options.protocol, login, imitates=options.imitate)
        server = stack.enter_context(closing(SeedLinkServer(behaviour)))
        server.announce(playlist.streams, playlist.start)
        for fault in faults:
            if fault.is_of_link and not fault.at_s and fault.kind != "restart":
                await server.apply_fault(fault, True)
        await server.start(options.host, options.port, _tls(options.certificate))
        datacaster = None
        if options.datacast:
            try:
                address = split_address(options.datacast, DATACAST_PORT)
            except ValueError as error:
                raise OnsetdError(f"--datacast: {error}") from None
            datacaster = stack.enter_context(closing(Datacaster(*address, playlist.streams)))
            logger.info(
                "datacast ports: %s", ", ".join(f"{s} {p}" for s, p in datacaster.ports.items())
            )
        count, since = len(set(map(station_of, playlist.streams))), readable_time(playlist.start)
        logger.info(
            "SeedLink on %s:%d: %d stations from %s", options.host, server.port, count, since
        )
        is_live = options.speed == 1 and abs(playlist.start - time.time()) < 30 and not options.wait
        if not is_live:
            logger.info("this is not the host's time, so read it with --set clock=data")
        if options.wait:
            await server.first_request.wait()
        await play(
            schedule,
            server,
            playlist.start,
            options.speed,
            playlist.start if is_live else None,
            datacaster,
        )
        logger.info("all data has been played; the server stays up")
        await asyncio.Future()


async def simulate_until_stopped(options: Options, settings: Settings) -> None:
    task = asyncio.create_task(_simulate(options, settings))
    if not options.write_waveforms:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
