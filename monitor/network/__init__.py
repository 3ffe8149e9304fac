"""The network stage: picks and amplitudes in, events out. No I/O and no clock."""
