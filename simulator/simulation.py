"""What `onsetd simulate` does with its options."""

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

from monitor.codes import station_of
from monitor.config import Settings
from monitor.config.base import split_address
from monitor.config.loading import validate
from monitor.config.sources import DATACAST_PORT
from monitor.errors import OnsetdError, cause
from monitor.sources.files import WaveformFiles
from monitor.sources.inventory import load_inventory
from monitor.times import readable_time
from simulator.faults import Cue, Fault, Saboteur
from simulator.inventory_writer import write_inventory
from simulator.playback import Datacaster, Programme, filled, from_recordings, from_scenario, play
from simulator.ring import Record
from simulator.scenario import DEMO, read_scenario
from simulator.server import SeedLinkServer
from simulator.session import Manners
from simulator.synthetic import Synthetic

logger = logging.getLogger(__name__)

# A scenario's first seconds are there at once, as a running server's would be.
LEAD_S = 8.0


@dataclass
class Choices:
    """The command's options. A `packet` of 0 means full records."""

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
    miniseed: int
    record_bytes: str
    certificate: Path | None
    login: str | None
    datacast: str | None
    faults: tuple[str, ...]


def read_fault(text: str) -> Fault:
    kind, *pairs = text.split(",")
    values = {key: value for key, _, value in (pair.partition("=") for pair in pairs)}
    return validate(Fault, {"kind": kind, **values}, f"--fault {text}")


def _programme(choices: Choices, settings: Settings) -> Programme:
    length_s = 4.0 if choices.write_waveforms else choices.packet or 0.25
    if choices.paths and choices.paths[0].suffix.lower() != ".toml":
        if choices.write_truth:
            raise OnsetdError("--write-truth needs a scenario; recordings carry no truth")
        recordings, inventory = (
            WaveformFiles(choices.paths, choices.streams),
            load_inventory(settings),
        )
        begin_at = None if choices.own_times else time.time()
        return from_recordings(
            recordings, inventory, length_s, begin_at, choices.start, choices.end, choices.loop
        )
    if len(choices.paths) > 1:
        raise OnsetdError("give one scenario, or only waveform files")
    scenario = read_scenario(choices.paths[0] if choices.paths else DEMO)
    loops = (scenario.loop or choices.loop) and not choices.write_waveforms
    start = choices.start if math.isfinite(choices.start) else float(math.ceil(time.time()))
    synthetic = Synthetic(scenario.model_copy(update={"loop": loops}), start)
    if choices.write_truth:
        synthetic.write_truth(choices.write_truth)
    return from_scenario(synthetic, length_s, LEAD_S, choices.streams)


def _write_files(cues: Iterable[Cue], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    begun = set()
    for _, record in cues:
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


async def _simulate(choices: Choices, settings: Settings) -> None:
    if choices.loop and choices.write_waveforms:
        raise OnsetdError("--write-waveforms with --loop would never end")
    faults = list(map(read_fault, choices.faults))
    version, length = choices.miniseed, int(choices.record_bytes)
    programme = _programme(choices, settings)
    if choices.write_inventory:
        source_time = programme.start - programme.shift_s
        write_inventory(
            choices.write_inventory,
            programme.inventory,
            programme.streams,
            source_time,
            programme.shift_s,
        )
    packets = programme.packets if choices.packet else filled(programme.packets, version, length)
    cues = Saboteur(faults, programme.start, version, length).cues(packets)
    if choices.write_waveforms:
        _write_files(cues, choices.write_waveforms)
        return

    login = choices.login and (
        f"USERPASS {choices.login.replace(':', ' ', 1)}"
        if ":" in choices.login
        else f"JWT {choices.login}"
    )
    with ExitStack() as stack:
        server = stack.enter_context(closing(SeedLinkServer(Manners(choices.protocol, login))))
        for stream in programme.streams:
            server.ring.announce(stream, programme.start)
        for fault in faults:
            if fault.is_of_link and not fault.at_s and fault.kind != "restart":
                await server.misbehave(fault, True)
        await server.start(choices.host, choices.port, _tls(choices.certificate))
        datacaster = None
        if choices.datacast:
            try:
                address = split_address(choices.datacast, DATACAST_PORT)
            except ValueError as error:
                raise OnsetdError(f"--datacast: {error}") from None
            datacaster = stack.enter_context(closing(Datacaster(*address, programme.streams)))
            logger.info(
                "datacast ports: %s", ", ".join(f"{s} {p}" for s, p in datacaster.ports.items())
            )
        count, since = len(server.ring.spans), readable_time(programme.start)
        logger.info(
            "SeedLink on %s:%d: %d stations from %s", choices.host, server.port, count, since
        )
        is_live = (
            choices.speed == 1 and abs(programme.start - time.time()) < 30 and not choices.wait
        )
        if not is_live:
            logger.info("this is not the host's time, so read it with --set clock=data")
        if choices.wait:
            await server.first_request.wait()
        await play(
            cues,
            server,
            programme.start,
            choices.speed,
            programme.start if is_live else None,
            datacaster,
        )
        logger.info("all data has been played; the server stays up")
        await asyncio.Future()


async def simulate_until_stopped(choices: Choices, settings: Settings) -> None:
    task = asyncio.create_task(_simulate(choices, settings))
    if not choices.write_waveforms:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
