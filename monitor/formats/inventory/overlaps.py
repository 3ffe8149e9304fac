"""Resolution of overlapping epochs of one station or channel.

Epochs usually overlap because an old one was never given an end date.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

from monitor.core.times import format_time
from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.epochs import ChannelEpoch, Epoch, StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.formats.inventory.gains import gains_differ
from monitor.formats.inventory.positions import FARTHEST_SENSOR_KM
from monitor.formats.remarks import Remarks

AnyEpoch = StationEpoch | ChannelEpoch
_E = TypeVar("_E", bound=Epoch)


def resolve_in_file(epochs: Sequence[AnyEpoch], source: object, remarks: Remarks) -> list[AnyEpoch]:
    """Return one file's epochs, arranged so that the newest epoch that has begun always applies.

    A channel that is listed twice from one date with different gains gives no amplitudes.
    """
    stations = _by_code(epoch for epoch in epochs if isinstance(epoch, StationEpoch))
    channels = _by_code(epoch for epoch in epochs if isinstance(epoch, ChannelEpoch))
    resolved: list[AnyEpoch] = []
    for listed in stations:
        resolved += _newest_first(listed, source, remarks)
    for own in channels:
        resolved += (
            _closed(_unless_ambiguous(e, own, source, remarks), own, source, remarks) for e in own
        )
    return resolved


def resolve_in_folder(
    epochs: Sequence[AnyEpoch], source: object, remarks: Remarks
) -> list[AnyEpoch]:
    """Return the epochs of a folder's files, with each dated response ended by the next one.

    Other epochs are unchanged and stay in file order, because a station list without dates often
    supplies what the other files lack.
    """
    dated = {own[0].code: own for own in _by_code(_dated_responses(epochs))}
    return [
        _closed(epoch, dated[epoch.code], source, remarks)
        if isinstance(epoch, ChannelEpoch) and _is_dated_response(epoch)
        else epoch
        for epoch in epochs
    ]


def note_hidden(
    epochs: Sequence[AnyEpoch], earlier: Inventory, source: object, remarks: Remarks
) -> None:
    """Warn of each response that is overridden by an older, different one in `earlier`."""
    for new in _dated_responses(epochs):
        for old in _dated_responses(earlier.channels.get(new.code, ())):
            if old.start < new.start < old.end and gains_differ(old.response, new.response):
                text = (
                    f"its response from {_date(new)} is not used, because an earlier inventory "
                    f"has another from {_date(old)}; to use it, list this one first"
                )
                remarks.note(f"{source}, channel {new.code}", text)


def _by_code(epochs: Iterable[_E]) -> Iterable[list[_E]]:
    groups = defaultdict(list)
    for epoch in epochs:
        groups[epoch.code].append(epoch)
    return groups.values()


def _is_dated_response(epoch: ChannelEpoch) -> bool:
    return epoch.start > -math.inf and bool(epoch.response or epoch.contradiction)


def _dated_responses(epochs: Iterable[AnyEpoch]) -> Iterator[ChannelEpoch]:
    return (e for e in epochs if isinstance(e, ChannelEpoch) and _is_dated_response(e))


def _newest_first(
    epochs: list[StationEpoch], source: object, remarks: Remarks
) -> list[StationEpoch]:
    """Sort a station's epochs newest first, and warn of overlapping ones that lie far apart.

    No epoch is shortened, because a list of channels gives a station one epoch for each channel.
    """
    epochs = sorted(epochs, key=lambda epoch: -epoch.start)
    for new, old in combinations(epochs, 2):
        moved_km = distance_km((old.latitude, old.longitude), (new.latitude, new.longitude))
        if old.start < new.start < old.end and moved_km > FARTHEST_SENSOR_KM:
            remarks.note(f"{source}, station {new.code}", _overlap(old, new))
    return epochs


def _closed(
    old: ChannelEpoch, others: list[ChannelEpoch], source: object, remarks: Remarks
) -> ChannelEpoch:
    newer = [
        new
        for new in others
        if old.start < new.start < old.end and replace(new, start=old.start, end=old.end) != old
    ]
    if not newer:
        return old
    new = min(newer, key=lambda epoch: epoch.start)
    remarks.note(f"{source}, channel {old.code}", _overlap(old, new))
    return replace(old, end=new.start)


def _unless_ambiguous(
    epoch: ChannelEpoch, others: list[ChannelEpoch], source: object, remarks: Remarks
) -> ChannelEpoch:
    if not any(o.start == epoch.start and gains_differ(o.response, epoch.response) for o in others):
        return epoch
    text = f"it is listed twice from {_date(epoch)}, with different gains"
    remarks.note(f"{source}, channel {epoch.code}", f"{text}, so it gives no amplitudes")
    return epoch.contradicted(text)


def _overlap(old: Epoch, new: Epoch) -> str:
    return f"its epochs from {_date(old)} and from {_date(new)} overlap; the newer is used"


def _date(epoch: Epoch) -> str:
    return format_time(epoch.start)[:10] if epoch.start > -math.inf else "no date"
