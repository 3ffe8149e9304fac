"""The table of feeds: the state of each channel's packet arrivals, shared by kernels and Python."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.kernels.arrays import enlarged
from monitor.kernels.compiled import Integers

# A channel is silent when no packet has arrived for this long plus twice its longest packet.
_SILENT_AFTER_S = 10.0

FEED = np.dtype(
    [
        *((name, "f8") for name in ("received_at", "latency_s", "packet_length_s")),
        ("longest_packet_s", "f8"),
        # The remaining fields are used only by the inlet.
        *((name, "f8") for name in ("tolerance_s", "protected_from", "grown_since", "sampled_at")),
        *((name, "i8") for name in ("is_open", "is_vertical", "is_float", "handed")),
        ("rounds", "i8", 2),
    ]
)


class Feeds:
    """One row for each channel, by channel number. `columns` is quicker to read than `table`."""

    def __init__(self) -> None:
        self.table = np.zeros(0, FEED)
        self.columns: dict[str, Any] = {}

    def add(self, number: int) -> None:
        if number >= len(self.table):
            self.table = enlarged(self.table, number + 1)
            self.columns = {name: self.table[name].data for name in FEED.names or ()}
        self.columns["protected_from"][number] = np.inf

    def excuse(self, since: float, now: float) -> None:
        """Do not count this interval as silence, because nothing could be received during it."""
        numbers, received_at = np.arange(len(self.table)), self.table["received_at"]
        was_live = ~self.are_silent(numbers, since)
        received_at[was_live] = np.minimum(received_at[was_live] + now - since, now)

    def is_silent(self, number: int, now: float) -> bool:
        columns = self.columns
        longest_s = max(columns["longest_packet_s"][number], columns["packet_length_s"][number])
        return bool(now - columns["received_at"][number] > _SILENT_AFTER_S + 2 * longest_s)

    def are_silent(self, numbers: Integers, now: float) -> NDArray[np.bool_]:
        table = self.table
        longest_s = np.maximum(
            table["longest_packet_s"][numbers], table["packet_length_s"][numbers]
        )
        return np.asarray(now - table["received_at"][numbers] > _SILENT_AFTER_S + 2 * longest_s)
