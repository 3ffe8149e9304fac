"""The demo: simulator, broker, daemon and a subscriber, joined by real sockets."""

import asyncio
import logging
import math
import signal
import tempfile
import time
from contextlib import closing
from pathlib import Path

import click

from monitor.cli.printer import MessagePrinter, place
from monitor.config import Settings
from monitor.config.alerts import AlertSettings, AlertSite
from monitor.config.sources import SeedLinkSettings
from monitor.daemon.service import Daemon
from monitor.daemon.startup import first_start
from monitor.earth.geodesy import distance_km
from monitor.messages import Event, Message
from monitor.outputs.broker import free_port
from monitor.outputs.mqtt.watch import watch
from simulator.faults import FaultInjector
from simulator.inventory_writer import write_inventory
from simulator.playback import from_scenario, play
from simulator.scenario import DEMO, Scenario, read_scenario
from simulator.server import SeedLinkServer
from simulator.simulation import LEAD_S
from simulator.synthetic import Synthetic

_PACKET_S = 0.1
# The demo's short records fill this much of its temporary folder in about an hour.
_CONTINUOUS = {"enabled": True, "max_size_mb": 500.0}
_SITES = (
    AlertSite(name="Wakayama", latitude=34.23, longitude=135.17),
    AlertSite(name="Osaka", latitude=34.69, longitude=135.5),
)
_RULE = AlertSettings(name="felt", min_magnitude=2.5, site=_SITES)


def _settings(given: Settings, scenario: Scenario, folder: Path, port: int) -> Settings:
    host, http_port = given.http.host_and_port
    http = {"address": f"{host}:{free_port(http_port)}"} if host == "127.0.0.1" else {}
    return given.model_copy(
        update={
            "seedlink": (SeedLinkSettings(address=f"127.0.0.1:{port}"),),
            "inventory": (str(folder / "stations.xml"),),
            "data_dir": folder,
            "continuous": given.continuous.model_copy(update=_CONTINUOUS),
            "instance": "demo",
            "mark_as_test": True,
            "model": given.model.model_copy(update={"name": scenario.model}),
            "mqtt": given.mqtt.model_copy(
                update={"embedded_port": free_port(given.mqtt.embedded_port)}
            ),
            "http": given.http.model_copy(update=http),
            "alert": given.alert or (_RULE,),
        }
    )


async def run_demo(
    given: Settings, path: Path | None, duration_s: float | None, jsonl: bool
) -> None:
    scenario = read_scenario(path or DEMO)
    logging.getLogger("monitor").setLevel(logging.WARNING)
    first_start.logger.setLevel(logging.INFO)
    with (
        tempfile.TemporaryDirectory(prefix="onsetd-demo-") as name,
        closing(SeedLinkServer()) as server,
    ):
        folder, stations = Path(name), from_scenario(Synthetic(scenario, 0.0), _PACKET_S)
        write_inventory(folder / "stations.xml", stations.inventory, stations.streams, 0.0, 0.0)
        server.announce(stations.streams, time.time())
        await server.start(port=0)
        settings = _settings(given, scenario, folder, server.port)
        daemon = Daemon(lambda: settings)

        show = asyncio.create_task(_show(daemon, server, scenario, duration_s, jsonl))
        show.add_done_callback(lambda _: daemon.stop())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, show.cancel)
        await daemon.run()
        if not show.cancelled():
            show.result()


async def _show(
    daemon: Daemon,
    server: SeedLinkServer,
    scenario: Scenario,
    duration_s: float | None,
    jsonl: bool,
) -> None:
    await daemon.started.wait()
    await server.first_request.wait()
    synthetic = Synthetic(scenario, float(math.ceil(time.time())))
    settings = daemon.settings
    click.echo(
        f"Synthetic data of {len(scenario.station)} stations. Ctrl-C stops.\n"
        f"  page      {daemon.http_url}\n"
        f"  broker    {settings.mqtt.broker_name}  (the lines below are received from it)\n"
        f"  SeedLink  127.0.0.1:{server.port}\n",
        err=jsonl,
    )
    schedule = FaultInjector([], synthetic.start).schedule(synthetic.packets(_PACKET_S, LEAD_S))
    tasks = [
        asyncio.create_task(_print_messages(settings, synthetic, jsonl)),
        asyncio.create_task(play(schedule, server, synthetic.start, began=synthetic.start)),
    ]
    try:
        done, _ = await asyncio.wait(tasks, timeout=duration_s, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=0.5)  # The subscriber leaves before its broker does.


async def _print_messages(settings: Settings, synthetic: Synthetic, jsonl: bool) -> None:
    printer, scenario = MessagePrinter(jsonl), synthetic.scenario

    def show(message: Message) -> None:
        if printer.print(message) and isinstance(message, Event) and message.state != "retracted":
            for earthquake in scenario.earthquake:
                since_s = message.time - synthetic.start - earthquake.at_s
                if abs(math.remainder(since_s, scenario.duration_s)) < 3:
                    true = earthquake.latitude, earthquake.longitude
                    miss = distance_km(true, (message.latitude, message.longitude))
                    text = f"M {earthquake.magnitude:.1f}    {place(*true)}{'':10}"
                    text += f"depth {earthquake.depth_km:.1f} km  ({miss:.1f} km off)"
                    click.secho(f"{'':33}{'true':<13}{text}", dim=True, err=jsonl)

    await watch(settings.mqtt, show)
