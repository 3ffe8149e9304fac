"""A bank of up to eight band-pass filters, which kernels run in parallel, one sample at a time.

Each band occupies one lane of a SIMD vector (see `monitor.kernels.lanes`).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from monitor.kernels.compiled import A1, A2, B0, B1, B2, COEFFICIENTS, Floats, kernel_part
from monitor.kernels.lanes import LANES, Lanes, every_lane, load, store
from monitor.station.dsp.filter_design import band_pass

_SECTIONS = 2
BANK_SHAPE = _SECTIONS, COEFFICIENTS, LANES
# The rows of filter memory that a bank needs for each signal: two for each second-order section.
MEMORY_ROWS = 2 * _SECTIONS


def filter_bank(bands_hz: Sequence[tuple[float, float]], rate: float) -> Floats:
    """Return the coefficients of a Butterworth band-pass for each band. Unused lanes output 0."""
    bank = np.zeros(BANK_SHAPE)
    for lane, band_hz in enumerate(bands_hz):
        bank[:, :, lane] = band_pass(*band_hz, rate)
    return bank


@kernel_part
def through_section(x: float, sos: Floats, memory: Floats) -> float:
    y: float = sos[B0] * x + memory[0]
    memory[0] = sos[B1] * x + memory[1] - sos[A1] * y
    memory[1] = sos[B2] * x - sos[A2] * y
    return y


@kernel_part
def through_sections(x: Lanes, bank: Any, first: int, memory: Any, row: int, count: int) -> Lanes:
    """Filter one sample through `count` sections of a bank, starting at section `first`.

    Each section uses two rows of `memory`, starting at `row`.
    """
    for k in range(count):
        at, held = (first + k) * COEFFICIENTS, row + 2 * k
        y = x * load(bank, at + B0) + load(memory, held)
        ahead = x * load(bank, at + B1) + load(memory, held + 1)
        store(memory, held, ahead - y * load(bank, at + A1))
        store(memory, held + 1, x * load(bank, at + B2) - y * load(bank, at + A2))
        x = y
    return x


@kernel_part
def in_bands(value: float, bank: Floats, memory: Floats) -> Lanes:
    return through_sections(every_lane(value), bank, 0, memory, 0, _SECTIONS)


@kernel_part
def sum_and_two_lowest(values: Lanes, count: int) -> tuple[float, float, float]:
    """Return the sum, the lowest and the second lowest of the first `count` lanes."""
    total, lowest, second_lowest = 0.0, np.inf, np.inf
    for lane in range(count):
        total += values[lane]
        lowest, second_lowest = (
            min(lowest, values[lane]),
            min(second_lowest, max(lowest, values[lane])),
        )
    return total, lowest, second_lowest
