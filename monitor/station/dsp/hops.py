"""Takes a channel's start, and gives its first hop. Hops end on multiples of their length in UTC,
so that two daemons that began at different times decide on the same samples.
"""

from typing import NamedTuple

_US_PER_S = 1_000_000
# In samples. One that lies on a boundary belongs to the next hop, whatever the rounding.
_ROUNDING = 1e-3


class FirstHop(NamedTuple):
    """`number` counts from 1970, and `end` is an index, with its fraction."""

    number: int
    end: float


def first_hop(start: float, rate: float, length_s: float) -> FirstHop:
    length_us = round(length_s * _US_PER_S)
    number, into_us = divmod(round(start * _US_PER_S), length_us)
    return FirstHop(number, (length_us - into_us) / _US_PER_S * rate - _ROUNDING)
