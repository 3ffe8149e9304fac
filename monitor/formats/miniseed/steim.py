"""Takes frames of Steim-1 or Steim-2 differences, and gives their samples.

The layout is that of the SEED manual 2.4, appendix B.
"""

import numpy as np

from monitor.formats.miniseed.binary import int32, signed, uint32
from monitor.kernels.compiled import Floats, kernel_part

FRAME_BYTES = 64
# By a word's code and, in Steim-2, its own top two bits: how many differences, of how many bits.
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
    """Whether the frames between two offsets hold all the samples, and end on the value that they
    promise. `level` is 1 or 2.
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
            # Differences of whole bytes follow each other in memory, whatever the byte order.
            is_rising = is_little and width % 8 == 0
            for n in range(min(count, len(samples) - done)):
                value += signed(word >> (width * (n if is_rising else count - 1 - n)), width)
                if not done:  # The first difference leads here from the record before.
                    value = int32(data, first + 4, is_little)
                samples[done] = signed(value, 32)
                done += 1
        if done == len(samples):
            return signed(value, 32) == int32(data, first + 8, is_little)
    return False
