"""Ingestion: from packets to ordered samples, and from counts to oriented components.

Nearly every packet simply continues its channel, and `inlet.py` appends it to the channel's ring.
`continuity.py` handles the rest, such as gaps, repeats and clock steps.

A channel's feed is its row in the table of `feeds.py`. The feed records when the channel's last
packet arrived, with what latency, and what the inlet needs to know to accept the next.
"""
