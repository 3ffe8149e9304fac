"""Steim-1 and Steim-2 decompression.

The layout is that of the SEED manual 2.4, appendix B.
"""

import numpy as np

from monitor.formats.miniseed.binary import int32, signed, uint32
from monitor.kernels.compiled import Floats, kernel_part

FRAME_BYTES = 64
# The number of differences in a 32-bit word, and their width in bits. The first row is for Steim-1
# and the second for Steim-2. The column is four times the word's 2-bit code, plus the word's own
# top two bits, which matter only in Steim-2. A count of -1 marks an invalid word.
_COUNTS = np.array(
    [[0] * 4 + [4] * 4 + [2] * 4 + [1] * 4, [0] * 4 + [4] * 4 + [-1, 1, 2, 3, 5, 6, 7, -1]]
)
_WIDTHS = np.array(
    [[0] * 4 + [8] * 4 + [16] * 4 + [32] * 4, [0] * 4 + [8] * 4 + [0, 30, 15, 10, 6, 5, 4, 0]]
)


@kernel_part
def integrate(
    data: bytes, first: int, end: int, is_little: bool, level: int, samples: Floats
) -> bool:
    """Decompress the frames between the offsets `first` and `end` into `samples`.

    Return whether the frames hold enough samples, and the last sample equals the reverse
    integration constant in the first frame. `level` is 1 for Steim-1 and 2 for Steim-2.
    """
    value = done = 0
    for frame in range(first, end - FRAME_BYTES + 1, FRAME_BYTES):
        codes = uint32(data, frame, is_little)
        for place in range(3 if frame == first else 1, 16):
            word = uint32(data, frame + 4 * place, is_little)
            form = ((codes >> (30 - 2 * place)) & 3) * 4 + (word >> 30)
            count, width = _COUNTS[level - 1, form], _WIDTHS[level - 1, form]
            if count < 0:
                return False
            # Differences of 8 or 16 bits are stored in time order in either byte order, so in a
            # little-endian word the first is in the lowest bits.
            is_rising = is_little and width % 8 == 0
            for n in range(min(count, len(samples) - done)):
                value += signed(word >> (width * (n if is_rising else count - 1 - n)), width)
                # The first difference is relative to the previous record, so the first sample is
                # taken from the forward integration constant instead.
                if not done:
                    value = int32(data, first + 4, is_little)
                samples[done] = signed(value, 32)
                done += 1
        if done == len(samples):
            return signed(value, 32) == int32(data, first + 8, is_little)
    return False
