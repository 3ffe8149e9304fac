"""The daemon's readiness, warnings and metrics, as the HTTP routes serve them."""

import asyncio
from collections import Counter
from typing import get_args

from monitor import __version__
from monitor.archive.pre_event import PreEventBuffer
from monitor.config import Settings
from monitor.daemon.assembly import Assembly
from monitor.daemon.workers.continuous import ContinuousWorker
from monitor.daemon.workers.locator import LocatorWorker
from monitor.daemon.workers.recordings import RecordingWorker
from monitor.earth.instruments.epochs import StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Health, HealthState, Message
from monitor.outputs.broker.child import EmbeddedBroker
from monitor.outputs.metrics import Labels, Values, exposition
from monitor.pipeline.network import travel_time_table
from monitor.policy.alerts.coverage import in_words
from monitor.review.desk import Desk
from monitor.sources.source import SourceStatus
from monitor.system.disk import free_mb
from monitor.web.board import Update

# After this long without data, the daemon is not ready. An ordinary SeedLink record fills sooner.
_NO_DATA_S = 15.0
# A disk with less free space than this counts as full, since it could not store one earthquake.
_FULL_DISK_MB = 1.0
# The most stations whose health a locator keeps, so that junk on the broker cannot exhaust memory.
_MAX_REMOTE_STATIONS = 200_000
# The most station refusals that the warnings list for one server. Refused stations that were
# requested by name also appear in the station table.
_MAX_REFUSALS_SHOWN = 3
_STATES = {
    "trigger": ("triggered", "confirmed", "retracted"),
    "pick": ("P valid", "P retracted", "S valid", "S retracted"),
    "event": ("provisional", "final", "retracted"),
    "alert": ("issued", "updated", "cancelled"),
    "recorder": ("start", "stop"),
}


class _RemoteHealth:
    """A locator's substitute for the health monitor: each station's latest health message."""

    def __init__(self) -> None:
        self._latest: dict[str, Health] = {}

    def receive(self, message: Message) -> None:
        if isinstance(message, Health) and len(self._latest) < _MAX_REMOTE_STATIONS:
            self._latest[message.station] = message

    def assessed_stations(self) -> list[str]:
        return [station for station, health in dict(self._latest).items() if not health.removed]

    def latest(self, station: str) -> Health:
        return self._latest[station]


class DaemonStatus:
    """The daemon's implementation of the `View` that the HTTP routes read.

    `metrics` is called from another thread, so mutable collections are copied before it iterates
    over them.
    """

    def __init__(self, parts: Assembly, broker: EmbeddedBroker | None) -> None:
        self._parts, self._broker, self._loop = parts, broker, asyncio.get_running_loop()
        self.instance, self.archive = parts.instance, parts.archive
        self._clock, self._board, self._backpressure = parts.clock, parts.board, parts.backpressure
        self.table = travel_time_table(parts.settings)
        self._meter, self._sources, self._link = parts.meter, parts.sources, parts.link
        self._writers: dict[str, LocatorWorker | RecordingWorker | ContinuousWorker] = {
            "archive": parts.locator,
            "recordings": parts.recordings,
            "continuous": parts.continuous,
        }
        self.metrics = exposition(self._meter.delays, self._values)
        self._reloads: Counter[str] = Counter()
        pipeline = parts.stations
        self.stations = pipeline.view if pipeline else None
        self._health = pipeline.health if pipeline else _RemoteHealth()
        if isinstance(self._health, _RemoteHealth):
            parts.publisher.add_listener(self._health.receive)

    @property
    def buffer(self) -> PreEventBuffer | None:
        return self._parts.stations.buffer if self._parts.stations else None

    @property
    def settings(self) -> Settings:
        return self._parts.settings

    @property
    def inventory(self) -> Inventory:
        return self._parts.calibrator.corrected

    @property
    def desk(self) -> Desk:
        return Desk(self.archive, self.settings, self.inventory)

    def calibration(self, station: str) -> Update | None:
        found = self._parts.calibrator.latest.stations.get(station)
        return found.model_dump() if found else None

    def count_reload(self, outcome: str) -> None:
        self._reloads[outcome] += 1

    def now(self) -> float:
        return self._clock.now()

    def place(self, station: str) -> StationEpoch | None:
        return self._parts.inventory.position(station, self.now())

    def updates_since(self, serial: int) -> tuple[list[Update], int]:
        return self._board.since(serial)

    def assessed_stations(self) -> list[str]:
        return self._health.assessed_stations()

    def health(self, station: str) -> Health:
        return self._health.latest(station)

    def not_ready_reasons(self) -> list[str]:
        outputs = self._link.problems() + self._parts.deliveries.problems()
        inputs = self._input_problems() or in_words(self._parts.locator.shortfalls)
        return inputs + outputs + self._storage_problems()

    def _storage_problems(self) -> list[str]:
        """Return the storage problems.

        A full disk is reported even before a write has failed, since the next earthquake could not
        be stored.
        """
        found = [f"{name}: {w.problem}" for name, w in self._writers.items() if w.problem]
        if (folder := self.settings.data_dir) and free_mb(folder) < _FULL_DISK_MB:
            found.append(f"the disk of {folder} is full")
        return found

    def _input_problems(self) -> list[str]:
        if self._meter.since_data_s <= _NO_DATA_S or self._sources.are_idle:
            return []
        causes = [_lost(source) for source in self._sources.statuses if source.is_refused]
        # A locator's data comes from the broker.
        return ["no data is flowing", *(causes if self.stations else self._link.warnings())]

    def warnings(self) -> list[str]:
        found = self.not_ready_reasons() + self._link.warnings()
        for source in self._sources.statuses:
            refusals = list(source.refusals.values())[:_MAX_REFUSALS_SHOWN]
            found += [f"server {source.name}: {refusal}" for refusal in refusals]
            found += [_lost(source)] * (not source.connected)
        found += [f"calibration: {problem}"] if (problem := self._parts.calibrator.problem) else []
        found += self._parts.chores.problems()
        discovery = self._parts.home_assistant
        found += [discovery.problem] if discovery and discovery.problem else []
        found += self._broker.warnings() if self._broker else []
        return list(dict.fromkeys(found + ["over capacity: falling behind"] * self._is_behind))

    @property
    def _is_behind(self) -> bool:
        return self._backpressure.is_applied or self._sources.are_behind

    def _values(self) -> Values:
        parts, sources, link = self._parts, self._sources.statuses, self._link
        settings, outbox, intake, deliveries = (
            parts.settings,
            parts.outbox,
            parts.intake,
            parts.deliveries,
        )
        faults = self.stations.fault_counts() if self.stations else Counter[str]()
        if parts.locator.faults:
            faults = faults + Counter({"internal-error": parts.locator.faults})
        workers = parts.locator, parts.recordings, parts.continuous
        depths = {
            "outbox": len(outbox),
            **{w.name: w.depth for w in workers},
            **deliveries.depths(),
        }
        dropped = {"outbox": outbox.dropped, **{w.name: w.dropped for w in workers}}
        dropped[parts.continuous.name] = parts.continuous.lost
        values: dict[str, dict[Labels, float]] = {
            "onsetd_info": {(__version__, self.instance, settings.role): 1},
            "onsetd_ready": {(): not self.not_ready_reasons()},
            "onsetd_data_flowing": {(): not self._input_problems()},
            "onsetd_alert_rule_ready": {
                (rule.name,): rule.name not in parts.locator.shortfalls
                for rule in settings.alert
                if settings.role != "pick"
            },
            "onsetd_over_capacity": {(): self._is_behind},
            "onsetd_tasks": {(): len(asyncio.all_tasks(self._loop))},
            "onsetd_packets_total": {(s.name,): s.packets for s in sources},
            "onsetd_source_connected": {(s.name,): s.connected for s in sources},
            "onsetd_source_connections_total": {(s.name,): s.connections for s in sources},
            "onsetd_source_faults_total": {
                (s.name, kind): count for s in sources for kind, count in dict(s.faults).items()
            },
            "onsetd_gaps_total": {(): faults["gap"]},
            "onsetd_data_faults_total": {(kind,): count for kind, count in faults.items()},
            "onsetd_recordings_bytes": {(): parts.recordings.size_bytes},
            "onsetd_continuous_bytes": {(): parts.continuous.size_bytes},
            "onsetd_disk_errors_total": {(name,): w.failures for name, w in self._writers.items()},
            "onsetd_deliveries_total": {
                (who, how): count for (who, how), count in dict(deliveries.outcomes).items()
            },
            "onsetd_mqtt_connected": {(): link.connected},
            "onsetd_mqtt_connections_total": {(): link.connections},
            "onsetd_mqtt_problems": {(): len(link.problems() + link.warnings())},
            "onsetd_mqtt_held_back_total": {**link.refusals.counts},
            "onsetd_mqtt_unreadable_total": {(): intake.unreadable},
            "onsetd_mqtt_repeats_total": {(): intake.duplicates},
            "onsetd_queue_depth": {(name,): depth for name, depth in depths.items()},
            "onsetd_queue_dropped_total": {(name,): count for name, count in dropped.items()},
            "onsetd_reloads_total": {
                (name,): self._reloads[name] for name in ("applied", "failed")
            },
        }
        for kind, states in _STATES.items():
            name = "recorder_messages" if kind == "recorder" else f"{kind}s"
            values[f"onsetd_{name}_total"] = {
                tuple(state.split()): self._meter.counts[kind, state] for state in states
            }
        stations = list(map(self.health, self.assessed_stations()))
        tally = Counter(health.state for health in stations)
        values["onsetd_stations"] = {(state,): tally[state] for state in get_args(HealthState)}
        return values | (_station_values(stations) if settings.http.station_metrics else {})


def _lost(source: SourceStatus) -> str:
    return f"server {source.name}: {source.problem or 'connecting'}"


def _station_values(stations: list[Health]) -> dict[str, dict[Labels, float]]:
    fields = {
        "latency_seconds": "latency_s",
        "packet_length_seconds": "packet_length_s",
        "availability_ratio": "availability",
        "recent_triggers": "triggers_per_hour",
        "threshold": "threshold",
        "rsam_counts": "rsam_counts",
        "rsam_meters_per_second": "rsam_m_s",
    }
    values: dict[str, dict[Labels, float]] = {
        f"onsetd_station_{name}": {
            (h.station,): v for h in stations if (v := getattr(h, field)) is not None
        }
        for name, field in fields.items()
    }
    values["onsetd_station_timing_quality_ratio"] = {
        (h.station,): q / 100 for h in stations if (q := h.timing_quality_percent) is not None
    }
    values["onsetd_station_channel_fault"] = {
        (h.station, *fault): 1 for h in stations for fault in h.channel_faults.items()
    } | {(h.station, stream, "contradicted"): 1 for h in stations for stream in h.contradictions}
    values["onsetd_station_fault"] = {(h.station, f.kind): 1 for h in stations for f in h.faults}
    values["onsetd_station_state"] = {(h.station, h.state): 1 for h in stations}
    values["onsetd_station_noise_counts"] = {
        (h.station, band): level for h in stations for band, level in h.noise_counts.items()
    }
    return values
