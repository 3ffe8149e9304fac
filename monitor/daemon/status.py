"""What the daemon shows of itself over HTTP."""

import asyncio
import time
from collections import Counter
from typing import get_args

from monitor import __version__
from monitor.daemon.core import Core
from monitor.earth.inventory import StationEpoch
from monitor.messages import Health, HealthState, Message
from monitor.outputs.metrics import Labels, Values, exposition
from monitor.pipeline import travel_time_table
from monitor.web.board import Board

_NO_DATA_S = 15.0
_STATES = {
    "trigger": ("triggered", "confirmed", "retracted"),
    "pick": ("P valid", "P retracted", "S valid", "S retracted"),
    "event": ("provisional", "final", "retracted"),
    "alert": ("issued", "updated", "cancelled"),
    "recorder": ("start", "stop"),
}


class DaemonStatus:
    """`metrics` runs in another thread, so it copies whatever it walks through."""

    def __init__(self, core: Core) -> None:
        self._core, self._loop = core, asyncio.get_running_loop()
        self.instance, self.archive = core.instance, core.archive
        self.stage = core.picking.stage if core.picking else None
        self.memory = core.picking.memory if core.picking else None
        self.metrics = exposition(core.delays, self._values)
        self.health: dict[str, Health] = core.picking.health.latest if core.picking else {}
        self.board, self.tables = Board(), travel_time_table(core.settings)
        for event in reversed(core.archive.recent_events()):
            self.board.post(event)
        core.listeners.append(self.board.post)
        if core.picking:
            core.picking.health.is_watched = True
        else:
            core.listeners.append(self._note_health)

    def _note_health(self, message: Message) -> None:
        if isinstance(message, Health) and len(self.health) < 200_000:
            self.health[message.station] = message

    def now(self) -> float:
        return self._core.clock.now()

    def place(self, station: str) -> StationEpoch | None:
        return self._core.inventory.station(station, self.now())

    def obstacles(self) -> list[str]:
        """Why the daemon is not doing its job; none if it is."""
        core, found = self._core, []
        if time.perf_counter() - core.heard_at > _NO_DATA_S:
            found.append("no data is flowing")
        if not core.link.connected:
            found.append(f"broker {core.link.name}: {core.link.problem or 'connecting'}")
        return found

    def warnings(self) -> list[str]:
        core = self._core
        links = [s.status for s in core.feeds.sources if core.picking and not s.status.connected]
        found = [f"server {link.name}: {link.problem or 'connecting'}" for link in links]
        found += [f"{part}: {p}" for part, (_, p) in self._disk().items() if p]
        return self.obstacles() + found + ["over capacity: falling behind"] * core.is_behind

    def _disk(self) -> dict[str, tuple[int, str | None]]:
        office, store = self._core.office, self._core.store
        files = (store.failures, store.problem) if store else (0, None)
        return {"archive": (office.failures, office.problem), "recordings": files}

    def _values(self) -> Values:
        core = self._core
        feeds = [source.status for source in core.feeds.sources]
        faults = Counter(dict(self.stage.faults)) if self.stage else Counter[str]()
        workers = core.jobs, core.writer
        depths = {"outbox": len(core.outbox), **{worker.name: worker.depth for worker in workers}}
        depths |= {name: r.queue.qsize() for name, r in dict(core.deliveries.receivers).items()}
        dropped = {"outbox": core.outbox.dropped, **{w.name: w.dropped for w in workers}}
        values: dict[str, dict[Labels, float]] = {
            "onsetd_info": {(__version__, core.instance, core.settings.role): 1},
            "onsetd_ready": {(): not self.obstacles()},
            "onsetd_over_capacity": {(): core.is_behind},
            "onsetd_tasks": {(): len(asyncio.all_tasks(self._loop))},
            "onsetd_packets_total": {(f.name,): f.packets for f in feeds},
            "onsetd_source_connected": {(f.name,): f.connected for f in feeds},
            "onsetd_source_connections_total": {(f.name,): f.connections for f in feeds},
            "onsetd_source_faults_total": {
                (f.name, k): n for f in feeds for k, n in dict(f.faults).items()
            },
            "onsetd_gaps_total": {(): faults["gap"]},
            "onsetd_data_faults_total": {(kind,): count for kind, count in faults.items()},
            "onsetd_recordings_bytes": {(): core.store.size_bytes if core.store else 0},
            "onsetd_disk_errors_total": {(part,): n for part, (n, _) in self._disk().items()},
            "onsetd_deliveries_total": {
                (who, how): n for (who, how), n in dict(core.deliveries.outcomes).items()
            },
            "onsetd_mqtt_connected": {(): core.link.connected},
            "onsetd_mqtt_connections_total": {(): core.link.connections},
            "onsetd_mqtt_unreadable_total": {(): core.intake.unreadable},
            "onsetd_mqtt_repeats_total": {(): core.intake.pickers.repeats},
            "onsetd_queue_depth": {(name,): depth for name, depth in depths.items()},
            "onsetd_queue_dropped_total": {(name,): count for name, count in dropped.items()},
            "onsetd_reloads_total": {(name,): core.reloads[name] for name in ("applied", "failed")},
        }
        for kind, states in _STATES.items():
            name = "recorder_messages" if kind == "recorder" else f"{kind}s"
            values[f"onsetd_{name}_total"] = {
                tuple(s.split()): core.counts[kind, s] for s in states
            }
        stations = list(self.health.values())
        tally = Counter(health.state for health in stations)
        values["onsetd_stations"] = {(state,): tally[state] for state in get_args(HealthState)}
        return values | (_station_values(stations) if core.settings.http.station_metrics else {})


def _station_values(stations: list[Health]) -> dict[str, dict[Labels, float]]:
    fields = {
        "latency_seconds": "latency_s",
        "packet_length_seconds": "packet_length_s",
        "availability_ratio": "availability",
        "recent_triggers": "triggers_per_hour",
        "threshold": "threshold",
    }
    values: dict[str, dict[Labels, float]] = {
        f"onsetd_station_{name}": {
            (h.station,): v for h in stations if (v := getattr(h, field)) is not None
        }
        for name, field in fields.items()
    }
    values["onsetd_station_state"] = {(h.station, h.state): 1 for h in stations}
    values["onsetd_station_noise_counts"] = {
        (h.station, band): level for h in stations for band, level in h.noise_counts.items()
    }
    return values
