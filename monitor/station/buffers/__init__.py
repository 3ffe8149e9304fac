"""Storage for the station stage: rings of samples, and pools of per-channel state.

A ring is the circular buffer that holds one channel's most recent samples. A sample's index counts
from the start of its ring, and keeps rising when the buffer wraps round. A channel "starts anew"
when its ring is replaced by an empty one, for example after a long gap or a change of sample rate.

A pool is a table of per-channel or per-sensor state, such as filter memories, that one kernel
advances. One call then processes every channel that has new samples.
"""
