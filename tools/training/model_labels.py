"""Model-labelled onsets for training: the arrivals of the events that onsetd locates.

An onset that is too weak for one station to be sure of is real if it fits an event that other
stations recorded. `python -m tools.training.model_labels` replays the data sets, and writes such
onsets to `labels/`. The files are committed, so that training does not depend on earlier weights.
"""

from collections.abc import Iterator

from monitor.core.times import format_time
from monitor.messages import Candidate, Event, Pick
from tools.harness import feeds
from tools.training.recordings import MODEL_LABELS, NETWORK_SETS

# An event must have arrivals at this many stations, and an arrival must have had this share of its
# full weight in the location.
_FEWEST_STATIONS, _LEAST_WEIGHT = 4, 0.6


def _rows(name: str) -> Iterator[str]:
    feed = feeds.of_set(name)
    # An onset without a probability is emergent, and its time is too uncertain for a label.
    classified = {
        message.id
        for batch in feed.batches
        for message in batch.messages
        if isinstance(message, Pick | Candidate) and message.probability
    }
    for event in {m.id: m for m in feed.run(rules=()) if isinstance(m, Event)}.values():
        arrivals = [a for a in (*event.arrivals, *event.weak_arrivals) if a.weight >= _LEAST_WEIGHT]
        stations = [arrival.stream.split(".")[1] for arrival in arrivals]
        if event.state != "retracted" and len(set(stations)) >= _FEWEST_STATIONS:
            for station, arrival in zip(stations, arrivals, strict=True):
                if arrival.phase in ("P", "S") and arrival.pick_id in classified:
                    yield f"{station},{arrival.phase},{format_time(arrival.time)}\n"


def main() -> None:
    for name in NETWORK_SETS:
        rows = sorted(_rows(name))
        (MODEL_LABELS / f"{name}.csv").write_text("".join(["station,phase,time\n", *rows]))


if __name__ == "__main__":
    main()
