"""Takes a big-endian miniSEED 2 record of Steim data, the commonest kind, and gives its samples.

This is five times quicker than a call to pymseed, and keeps the GIL. It accepts only what is
plainly right, and leaves every other record, and every verdict on a bad one, to pymseed.
Field positions are those of the SEED manual 2.4, chapter 8 and appendix B.
"""

import numpy as np
from numpy.typing import NDArray

from monitor.compiled import kernel

_STEIM_1, _STEIM_2 = 10, 11
_FRAME_BYTES = 64
_CORRECTION_APPLIED = 2
_LEAP_DAYS_BEFORE_1970 = 477
# By a word's code and, in Steim-2, its own top two bits: how many differences, of how many bits.
_COUNTS = np.array(
    [[0] * 4 + [4] * 4 + [2] * 4 + [1] * 4, [0] * 4 + [4] * 4 + [-1, 1, 2, 3, 5, 6, 7, -1]]
)
_WIDTHS = np.array(
    [[0] * 4 + [8] * 4 + [16] * 4 + [32] * 4, [0] * 4 + [8] * 4 + [0, 30, 15, 10, 6, 5, 4, 0]]
)


@kernel
def _short(data: bytes, at: int) -> int:
    return int(np.int64(data[at]) << 8 | np.int64(data[at + 1]))


@kernel
def _word(data: bytes, at: int) -> int:
    return _short(data, at) << 16 | _short(data, at + 2)


@kernel
def _signed(value: int, bits: int) -> int:
    sign = 1 << (bits - 1)
    return ((value & (2 * sign - 1)) ^ sign) - sign


@kernel
def _start_us(data: bytes) -> int:
    """Without blockette 1001's part. Negative if the header is anything but usual."""
    for i in range(6):
        if not (48 <= data[i] <= 57 or data[i] == 32 or data[i] == 0):
            return -1
    is_data = data[6] == 68 or data[6] == 77 or data[6] == 81 or data[6] == 82
    year, day, fraction = _short(data, 20), _short(data, 22), _short(data, 28)
    hour, minute, second = np.int64(data[24]), np.int64(data[25]), np.int64(data[26])
    # 2056 reads the same in both byte orders.
    is_date = 1971 <= year < 2056 and 1 <= day <= 365 + (year % 4 == 0)
    is_time = hour < 24 and minute < 60 and second < 60 and fraction < 10000
    if not (is_data and is_date and is_time and (data[7] == 32 or data[7] == 0)):
        return -1
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - _LEAP_DAYS_BEFORE_1970
    days = 365 * (year - 1970) + leap_days + day - 1
    if not data[36] & _CORRECTION_APPLIED:
        fraction += _signed(_word(data, 40), 32)
    return int((((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000 + fraction * 100)


@kernel
def _integrate(data: bytes, first: int, steim: int, samples: NDArray[np.int32]) -> bool:
    """Whether the frames hold all the samples, and end on the value that they promise."""
    value, done = _signed(_word(data, first + 4), 32), 0
    for frame in range(first, len(data) - _FRAME_BYTES + 1, _FRAME_BYTES):
        codes = _word(data, frame)
        for place in range(3 if frame == first else 1, 16):
            word = _word(data, frame + 4 * place)
            form = ((codes >> (30 - 2 * place)) & 3) * 4 + (word >> 30)
            count, width = _COUNTS[steim, form], _WIDTHS[steim, form]
            if count < 0:
                return False
            for n in range(min(count, len(samples) - done)):
                if done:  # The first difference leads here from the record before.
                    value += _signed(word >> (width * (count - 1 - n)), width)
                samples[done] = value
                done += 1
        if done == len(samples):
            return bool(samples[-1] == _signed(_word(data, first + 8), 32))
    return False


@kernel
def unpack(data: bytes, samples: NDArray[np.int32]) -> int:
    """Fill `samples`, which must be as many as the header says, and give their start in
    microseconds since 1970. It gives 0 if it declines the record.
    """
    start_us = _start_us(data) if len(data) >= 2 * _FRAME_BYTES else -1
    if start_us < 0:
        return 0
    first, blockette = _short(data, 44), _short(data, 46)
    if not len(samples) or first % _FRAME_BYTES or first + _FRAME_BYTES > len(data):
        return 0
    encoding, free, seen = 0, 48, 0
    while blockette:
        if not free <= blockette <= first - 8:
            return 0
        kind, length = _short(data, blockette), 1 << min(_short(data, blockette + 5) & 255, 30)
        if kind == 1000 and not seen & 1 and data[blockette + 5] == 1 and length == len(data):
            encoding, seen = _short(data, blockette + 4) >> 8, seen | 1
        elif kind == 1001 and not seen & 2:
            start_us, seen = start_us + _signed(_short(data, blockette + 4), 8), seen | 2
        else:
            return 0
        blockette, free = _short(data, blockette + 2), blockette + 8
    is_steim = _STEIM_1 <= encoding <= _STEIM_2
    if not (is_steim and _integrate(data, first, encoding - _STEIM_1, samples)):
        return 0
    return start_us
