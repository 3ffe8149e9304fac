"""Focal mechanisms beside those of HASH, from the analysts' first motions at Northridge."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from monitor.earth.double_couples import DoubleCouple
from monitor.earth.rays import Rays
from monitor.formats.velocity_models import load_model
from monitor.messages import Mechanism
from monitor.network.mechanism import FirstMotion, focal_mechanism
from tools.harness import feeds
from tools.harness.datasets import DATA

_FOLDER = DATA / "hash_northridge"


def _by_event(name: str) -> dict[str, list[dict[str, str]]]:
    rows = defaultdict(list)
    for row in csv.DictReader((_FOLDER / name).read_text().splitlines()):
        rows[row["event_id"]].append(row)
    return rows


def beside_hash(has_own_angles: bool) -> Iterator[tuple[Mechanism | None, float]]:
    """Yield each event's mechanism, and its rotation in degrees from HASH's first solution.

    The take-off angles are the data's, or else onsetd's own in the region's model.
    """
    rays, motions = Rays(load_model(str(_FOLDER / "model.csv"))), _by_event("polarities.csv")
    events = _by_event("events.csv")
    for name, (theirs, *_) in _by_event("mechanisms.csv").items():
        used = [row for row in motions[name] if row["used"] == "1"]
        azimuths, takeoffs, distances_km = (
            np.array([float(row[key]) for row in used])
            for key in ("azimuth_deg", "takeoff_deg", "distance_km")
        )
        if has_own_angles:
            takeoffs = rays.takeoffs_deg("P", float(events[name][0]["depth_km"]), distances_km)
        signs = [1 if row["polarity"] == "U" else -1 for row in used]
        if (own := focal_mechanism(list(map(FirstMotion, azimuths, takeoffs, signs)))) is None:
            yield None, np.inf
            continue
        reference = DoubleCouple.of_angles(*(float(theirs[k]) for k in ("strike", "dip", "rake")))
        yield own, reference.rotation_deg(DoubleCouple.of_angles(own.strike, own.dip, own.rake))


def ridgecrest_qualities() -> Counter[str]:
    events = feeds.of_set("ridgecrest_continuous").run(rules=())
    return Counter(event.mechanism.quality for event in events if event.mechanism)
