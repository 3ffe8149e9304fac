"""The network stage: picks and amplitudes in, events out. No I/O and no clock.

`stage` takes the messages, `association` groups onsets into event hypotheses, `location` and
`magnitude` solve each one, and `reporter` publishes it. `lifecycle` alone changes an event's state.
"""
