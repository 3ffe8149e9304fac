"""The station stage: packets in; triggers, picks and amplitudes out. No I/O and no clock."""
