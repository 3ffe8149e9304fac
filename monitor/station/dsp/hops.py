"""Alignment of hops to UTC.

A hop is the fixed interval at which a running computation gives a result, such as the 0.04 s
between the trigger's scores. Hops end on multiples of their length in UTC, so that two daemons that
started at different times decide on the same samples.
"""

from typing import NamedTuple

_US_PER_S = 1_000_000
# A margin against rounding errors, in samples, so that a sample exactly on a boundary always
# belongs to the next hop.
_ROUNDING = 1e-3


class FirstHop(NamedTuple):
    """A channel's first hop.

    `number` counts hops since 1970. `end` is a fractional sample index.
    """

    number: int
    end: float


def first_hop(start: float, rate: float, length_s: float) -> FirstHop:
    length_us = round(length_s * _US_PER_S)
    number, into_us = divmod(round(start * _US_PER_S), length_us)
    return FirstHop(number, (length_us - into_us) / _US_PER_S * rate - _ROUNDING)
