"""The check of `onsetd check` that compares received data with the inventory's responses."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from monitor.archive.splicing import gridded
from monitor.config.processing import PickerSettings
from monitor.core.codes import abridged, station_of
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.setup.findings import CheckResult
from monitor.station.audit.responses import Audit, Finding

EXAMINED_S = 120.0
"""The longest stretch of each channel's data that is kept for the comparison."""


def check_responses(
    heard: Mapping[str, Sequence[Packet]], inventory: Inventory, settings: PickerSettings
) -> Iterator[CheckResult]:
    """Yield a result for each response that the daemon would find to be contradicted.

    The result is a problem if the channel's amplitudes would be withheld, and otherwise a warning.
    """
    stations: dict[str, list[Packet]] = defaultdict(list)
    stated = defaultdict(list)
    for stream, packets in heard.items():
        start = packets[0].start
        trace = gridded(packets, start, min(max(p.end for p in packets), start + EXAMINED_S))
        stations[station_of(stream)] += [trace] if trace else []
        if text := inventory.channel(stream, start).contradiction:
            stated[Finding(text)].append(stream)
    audit = Audit(inventory, settings)
    for traces in stations.values():
        audit.examine_traces(traces)
    for finding, streams in (stated | audit.findings()).items():
        text = f"{abridged(streams)}: {finding}"
        if finding.withholds:
            yield CheckResult("problem", "response", text, "correct the inventory")
        else:
            yield CheckResult("warning", "response", text)
