"""Feeds: the station stage's messages, kept so that the network stage can be run on them again."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from monitor.config import Settings
from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Amplitude, Candidate, Message, Pick, Progress, Shaking, Trigger
from monitor.pipeline.network import NetworkPipeline
from monitor.pipeline.replay import steps_of
from monitor.pipeline.shards import Action, Shard
from monitor.pipeline.station import StationPipeline
from monitor.sources.files import WaveformFiles
from tools.harness.datasets import DATA, read_inventory

Rule = Mapping[str, object]
MAGNITUDE_RULE: Rule = {"name": "m3", "min_magnitude": 3}
# With no site, any station can meet it.
INTENSITY_RULE: Rule = {"name": "iv", "min_intensity": 4}
RULES = MAGNITUDE_RULE, INTENSITY_RULE
# The rules decide from what level the stations report shaking.
_STATION_SETTINGS = {"alert": RULES}


class Batch(NamedTuple):
    """The messages that reach the network stage at `now`. With `concludes`, a long gap follows."""

    now: float
    messages: list[Message]
    concludes: bool = False


class Feed(NamedTuple):
    """Batches of messages, with the inventory and the velocity model that go with them."""

    batches: list[Batch]
    inventory: Inventory
    model: Path | None = None

    def settings(self, rules: Sequence[Rule] = ()) -> Settings:
        model = {"model": {"name": str(self.model)}} if self.model else {}
        return Settings.model_validate({"alert": rules, **model})

    def run(self, rules: Sequence[Rule] = RULES) -> list[Message]:
        """Return the events and alerts that the network pipeline makes of the feed."""
        network, found = NetworkPipeline(self.settings(rules), self.inventory), []
        for now, messages, concludes in self.batches:
            found += network.receive(messages, now)
            found += network.finish(now) if concludes else []
        return found


def set_files(name: str) -> tuple[WaveformFiles, Inventory, Path | None]:
    """Return a data set's waveforms, its inventory, and its velocity model if it has one."""
    folder = DATA / name
    files, model = WaveformFiles([folder / "waveforms"]), folder / "model.csv"
    listed = [path for kind in ("xml", "csv") if (path := folder / f"stations.{kind}").exists()]
    return files, files.completed(read_inventory(listed)), model if model.exists() else None


def replayed(blocks: Iterable[PacketBlock], inventory: Inventory, model: Path | None) -> Feed:
    """Return the feed that `onsetd replay` would give its network stage."""
    shard = Shard(Settings.model_validate(_STATION_SETTINGS), inventory)
    batches = [
        Batch(
            step.now,
            [*outcome.found, *outcome.ticked, *filter(None, [outcome.progress])],
            step.action is Action.CONCLUDE,
        )
        for step, outcome in shard.run(steps_of(blocks))
        if step.action is not Action.STOP_RECORDERS
    ]
    return Feed(batches, inventory, model)


def of_set(name: str) -> Feed:
    files, inventory, model = set_files(name)
    return replayed(files.blocks(1.0), inventory, model)


def shifted(feed: Feed, shifts_s: Mapping[str, int]) -> Feed:
    """Return a replayed feed in which each station's data comes later by its number of seconds."""
    messages, spans, peaks = defaultdict(list), defaultdict(dict), defaultdict(dict)
    for batch in feed.batches:
        second = math.ceil(batch.now)
        for message in batch.messages:
            if isinstance(message, Progress):
                for code, (start, end) in message.spans_s.items():
                    shift_s = shifts_s[code]
                    spans[second + shift_s][code] = start + shift_s, end + shift_s
                for code, peak in message.accelerations_m_s2.items():
                    peaks[second + shifts_s[code]][code] = peak
            elif isinstance(message, Trigger | Pick | Candidate | Amplitude | Shaking):
                shift_s = shifts_s[message.station]
                times = {name: getattr(message, name) + shift_s for name in ("time", "decided_at")}
                messages[second + shift_s].append(message.model_copy(update=times))
    batches = [
        Batch(now, [*messages[now], Progress(id="p", spans_s=own, accelerations_m_s2=peaks[now])])
        for now, own in sorted(spans.items())
    ]
    return feed._replace(batches=[*batches, Batch(batches[-1].now, [], concludes=True)])


def live(
    deliveries: Iterable[tuple[list[Packet], float]],
    inventory: Inventory,
    model: Path | None = None,
) -> Feed:
    """Return the feed of a daemon that receives each list of packets at the time given with it."""
    stations = StationPipeline(Settings.model_validate(_STATION_SETTINGS), inventory)
    batches = []
    for tick, (packets, now) in enumerate(deliveries):
        found = stations.receive(packets, now) if packets else []
        found += [message for part in stations.tick(now, tick, {}) for message in part]
        batches.append(Batch(now, found))
    return Feed([*batches, Batch(now, stations.finish(now), concludes=True)], inventory, model)
