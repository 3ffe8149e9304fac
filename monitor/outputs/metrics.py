"""The Prometheus metrics: their definitions, the delay histograms and the text exposition.

Counters and gauges are read from the daemon only when the metrics are scraped.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from monitor.core.packet import Packet

Labels = tuple[str, ...]
Values = Mapping[str, Mapping[Labels, float]]
"""Maps each metric's name to its value for each set of labels."""

_FEED_SAMPLE_S = 0.02


class Definition(NamedTuple):
    labels: str
    meaning: str


# A name that ends in _total is a counter, and any other a gauge.
DEFINITIONS = {
    "onsetd_info": Definition("version name role", "Always 1"),
    "onsetd_ready": Definition("", "1 while /readyz succeeds"),
    "onsetd_data_flowing": Definition("", "1 while data comes, or the shard has no stations"),
    "onsetd_alert_rule_ready": Definition(
        "rule", "1 while enough stations work, in time and with responses, for the rule to fire"
    ),
    "onsetd_over_capacity": Definition("", "1 while the daemon is falling behind its sockets"),
    "onsetd_tasks": Definition("", "Tasks on the event loop"),
    "onsetd_packets_total": Definition("source", "Waveform packets received"),
    "onsetd_source_connected": Definition("source", "1 while the source is connected"),
    "onsetd_source_connections_total": Definition("source", "Connections made"),
    "onsetd_source_faults_total": Definition("source kind", "Lost links and unusable records"),
    "onsetd_gaps_total": Definition("", "Gaps in the channels' data"),
    "onsetd_data_faults_total": Definition(
        "kind", "Gaps, overlaps, repeats, time steps and the like"
    ),
    "onsetd_triggers_total": Definition("state", "Trigger messages"),
    "onsetd_picks_total": Definition("phase state", "Pick messages, revisions included"),
    "onsetd_events_total": Definition("state", "Event messages, revisions included"),
    "onsetd_alerts_total": Definition("state", "Alert messages"),
    "onsetd_recorder_messages_total": Definition("state", "Recorder messages, renewals included"),
    "onsetd_recordings_bytes": Definition("", "Size of the stored recordings"),
    "onsetd_continuous_bytes": Definition("", "Size of the continuous archive and its summaries"),
    "onsetd_disk_errors_total": Definition(
        "part", "Failed writes to the archive, the recordings or the continuous archive"
    ),
    "onsetd_deliveries_total": Definition(
        "receiver outcome", "Messages to commands, webhooks and people"
    ),
    "onsetd_mqtt_connected": Definition("", "1 while the broker is connected"),
    "onsetd_mqtt_connections_total": Definition("", "Connections made to the broker"),
    "onsetd_mqtt_problems": Definition("", "How many of the page's warnings are about the broker"),
    "onsetd_mqtt_held_back_total": Definition(
        "type outcome",
        "Messages refused by the broker, shortened for it, or skipped on a slow link",
    ),
    "onsetd_mqtt_unreadable_total": Definition("", "Messages from the broker that were not ours"),
    "onsetd_mqtt_repeats_total": Definition("", "Pickers' messages that a locator had already"),
    "onsetd_queue_depth": Definition("queue", "Items waiting"),
    "onsetd_queue_dropped_total": Definition("queue", "Items dropped from a full queue"),
    "onsetd_reloads_total": Definition("outcome", "Reloads of the settings and the inventory"),
    "onsetd_stations": Definition("state", "Stations in each state of health"),
    "onsetd_station_state": Definition("station state", "1 for the station's present state"),
    "onsetd_station_latency_seconds": Definition(
        "station", "From a packet's last sample to its receipt"
    ),
    "onsetd_station_packet_length_seconds": Definition("station", "Data in one packet"),
    "onsetd_station_availability_ratio": Definition("station", "Share of the last hour with data"),
    "onsetd_station_noise_counts": Definition("station band", "Root mean square in a band, in Hz"),
    "onsetd_station_recent_triggers": Definition("station", "Triggers in the last hour"),
    "onsetd_station_threshold": Definition("station", "The trigger's threshold, with any rise"),
    "onsetd_station_rsam_counts": Definition("station", "Mean absolute amplitude above 1 Hz"),
    "onsetd_station_rsam_meters_per_second": Definition("station", "The same as ground velocity"),
    "onsetd_station_timing_quality_ratio": Definition(
        "station", "The digitiser's own, from 0 to 1"
    ),
    "onsetd_station_channel_fault": Definition(
        "station stream kind",
        "1 for a channel that is dead, stuck, clipped, silent or contradicted",
    ),
    "onsetd_station_fault": Definition(
        "station kind", "1 for a wrong clock, gain or orientation that calibration has found"
    ),
}


class Delays(Collector):
    """Histograms of the decision, feed and processing delays between an onset and its message."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._decision = Histogram(
            "onsetd_decision_delay_seconds",
            "From an onset to the newest sample that its trigger used",
            buckets=(0.04, 0.08, 0.12, 0.16, 0.24, 0.32, 0.5, 1),
            registry=self._registry,
        )
        self._feed = Histogram(
            "onsetd_feed_delay_seconds",
            "From a packet's first sample to its receipt, for a sample of the packets",
            buckets=(0.1, 0.15, 0.25, 0.32, 0.5, 1, 2, 3, 5, 10, 30),
            registry=self._registry,
        )
        self._processing = Histogram(
            "onsetd_processing_delay_seconds",
            "From the receipt of a packet to the sending of a message that it caused",
            ["type"],
            buckets=(0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5),
            registry=self._registry,
        )
        self._processing.labels("trigger")
        self._sampled_at = 0.0

    def collect(self) -> Iterable[Metric]:
        return self._registry.collect()

    def note_decision(self, delay_s: float) -> None:
        self._decision.observe(delay_s)

    def note_processing(self, message_type: str, delay_s: float) -> None:
        self._processing.labels(message_type).observe(delay_s)

    def sample_feed(self, packets: Sequence[Packet], now: float) -> None:
        if abs(now - self._sampled_at) >= _FEED_SAMPLE_S:
            self._sampled_at = now
            self._feed.observe(max(now - packets[0].start, 0))


class _Readings(Collector):
    def __init__(self, read: Callable[[], Values]) -> None:
        self._read = read

    def describe(self) -> Iterable[Metric]:
        return []

    def collect(self) -> Iterator[Metric]:
        values = self._read()
        for name, (labels, meaning) in DEFINITIONS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(name, meaning, labels=labels.split())
            for label_values, value in values.get(name, {}).items():
                family.add_metric(label_values, value)
            yield family


def exposition(delays: Delays, read: Callable[[], Values]) -> Callable[[], bytes]:
    """Return a function that renders all metrics in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(delays)
    ProcessCollector(registry=registry)
    registry.register(_Readings(read))
    return lambda: generate_latest(registry)
