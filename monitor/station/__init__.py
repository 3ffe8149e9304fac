"""The station stage, which turns each station's packets into triggers, picks and amplitudes.

The stage does no I/O and reads no clock: its caller passes in the packets and the current time.
`stage.py` is the entry point. The data passes through the subpackages in this order:

- `ingest` puts each channel's packets in order, and `buffers` holds their samples.
- `trigger` decides that something has begun on a vertical channel.
- `classifier` gives the probability of a P or an S onset at every moment.
- `picking` turns confirmed triggers and peaks of that probability into picks.
- `amplitude` measures peak ground motion, after each pick and also continuously.

`audit` checks each channel's stated response against its data, and `dsp` holds the shared signal
processing. A kernel is a function that Numba compiles (see `monitor.kernels`). The other terms used
throughout are defined where they belong: ring and pool in `buffers`, feed in `ingest`, hop in
`dsp/hops.py`, look in `classifier`, and watch in `sensor.py`.
"""
